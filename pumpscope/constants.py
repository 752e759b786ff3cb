"""Lengths of time in ms, and a name. They stand apart from `readings` so that the agent can do without numpy."""

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

WHOLE_STATION = "*"
"""Stands for the station where a pump's id could."""
