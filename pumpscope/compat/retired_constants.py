"""Constants of earlier releases that the result schema has replaced."""

from pumpscope import results

LINES = tuple(key for key in results.LEDGER_KEYS if not results.LEDGER_LINES[key].only_some_stations)
SPECIAL_LINES = tuple(key for key in results.LEDGER_KEYS if key not in LINES)
BY_METHOD = {quantity: columns.pattern for quantity, columns in results.BY_METHOD.items()}
