"""Durations in ms, and the id that stands for a whole station.

They are kept out of `readings` so that the edge agent need not import numpy.
"""

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

WHOLE_STATION = "*"
"""Stands for the station where a pump's id could."""
