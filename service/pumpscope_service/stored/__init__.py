"""Keeping a data folder's results and alarms in step with its readings, through imports, deletions and new data."""
