"""The alarm rules, in a file for each family. Every file here is imported, which registers its rules."""

from importlib import import_module
from pkgutil import iter_modules

from pumpscope_analytics.alarms.rule import REGISTERED, RuleFunction

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")


def rules_in_order() -> list[RuleFunction]:
    """By rising `order`, and by name where that is equal."""
    return [REGISTERED[name].function for name in sorted(REGISTERED, key=lambda name: (REGISTERED[name].order, name))]
