"""Alarms, raised from the rows of the analysis. docs/alarms.md describes each rule, and how to add one.

`rules` holds the rules, and `rule` says what each is given and gives back. `evaluation` runs them over a window,
and `state_machine` turns their conditions into alarms.
"""

from pumpscope_analytics.alarm_state import AlarmMessage, Episode
from pumpscope_analytics.alarms.evaluation import evaluate_rules, merge_windows, to_alarm
from pumpscope_analytics.alarms.inspections import inspection_alarms
from pumpscope_analytics.alarms.rule import RuleContext
from pumpscope_analytics.alarms.rules.signal_faults import DATA_GAP, gap_message
from pumpscope_analytics.alarms.statistics import alarm_statistics, listed_alarms

__all__ = [
    "DATA_GAP",
    "AlarmMessage",
    "Episode",
    "RuleContext",
    "alarm_statistics",
    "evaluate_rules",
    "gap_message",
    "inspection_alarms",
    "listed_alarms",
    "merge_windows",
    "to_alarm",
]
