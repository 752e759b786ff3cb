"""Names of the measures and alarms that earlier releases had, and that nothing in Pumpscope uses now."""

from pumpscope_analytics.alarms.rules import rules_in_order

CHECKERS = tuple(rules_in_order())
