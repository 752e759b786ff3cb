"""The numbers by which meters and loggers say that they have no reading."""

from bisect import bisect_left

import numpy as np

from pumpscope.readings import Array, Mask
from pumpscope_analytics.unknowns import extremes

_POSITIVE = (999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 99999999)
_CODES = np.sort([-999, -999.25, *_POSITIVE, *(-code for code in _POSITIVE)])
_REGISTER_LIMITS = np.array([32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1], dtype=float)
_SCALED_LIMITS = np.sort(np.outer(_REGISTER_LIMITS, 10.0 ** np.arange(-3, 4)).ravel())
"""A gateway scales a register's greatest value as it does any other: 0xFFFF becomes 6553.5."""
_SIZES = sorted(map(float, [*np.abs(_CODES), *_SCALED_LIMITS]))
_FLOAT32_ERROR = 2e-7


def find_error_codes(raw: Array, counter: bool) -> Mask:
    """Such numbers among a signal's readings, unless the signal was near that value anyway.

    A `counter` passes through every value in time, so only what it can never show is a code.
    """
    # Most signals' readings all lie between two codes.
    low, high = extremes(raw)
    least, greatest = max(low, -high, 0.0), max(high, -low)
    if bisect_left(_SIZES, greatest * 1.001) <= bisect_left(_SIZES, least * 0.999) and greatest < 1e15:
        return np.zeros(len(raw), dtype=bool)
    size = np.abs(raw)
    # Only a reading that follows a leap can begin a run of codes, which spares the search nearly all of them.
    may_begin = size >= _SCALED_LIMITS[0] / 2
    may_begin[1:] &= ~(np.abs(raw[1:] - raw[:-1]) < 0.3 * size[1:])
    firsts = np.flatnonzero(may_begin)
    first, first_size = raw[firsts], size[firsts]
    limit = _SCALED_LIMITS.take(_SCALED_LIMITS.searchsorted(first_size * (1 - _FLOAT32_ERROR)), mode="clip")
    coded = np.abs(limit - first_size) <= _FLOAT32_ERROR * first_size
    coded |= _CODES.take(_CODES.searchsorted(first), mode="clip") == first
    coded = (coded & (first < 0) if counter else coded) | (first_size >= 1e15)
    if not coded.any():
        return size >= 1e15
    runs = np.cumsum(np.append(False, raw[1:] != raw[:-1]))
    found = np.isin(runs, runs[firsts[coded]])
    latest = np.maximum.accumulate(np.where(found | np.isnan(raw), 0, np.arange(len(raw))))
    return np.asarray((found & ~((np.abs(raw[latest] - raw) < 0.3 * size) & ~found[latest])) | (size >= 1e15))
