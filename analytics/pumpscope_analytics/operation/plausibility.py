"""Plausibility checks: signals that contradict physics or each other.

Each is judged on an interval's mean, so that noise raises none.
"""

import numpy as np

from pumpscope.readings import Array, Mask
from pumpscope_analytics.observed import Observed

_FLOW_MISMATCH = 0.1


def exceeds(observed: Observed, values: Array, limit: Array | float) -> Mask:
    """The rows of those intervals in which `values` lies above `limit` on the whole."""
    return observed.spread(observed.mean(values - limit) > 0)


def flows_disagree(observed: Observed, pumps_sum: Array, station_meter: Array) -> Mask:
    """Where the pumps' meters and the station's differ by over a tenth, while pumps run and none starts or stops."""
    steady = np.all([seen.steady | seen.off for seen in observed.pumps.values()], axis=0)
    working = np.any([seen.on for seen in observed.pumps.values()], axis=0)
    apart = np.abs(observed.mean(pumps_sum - station_meter))
    larger = np.maximum(observed.mean(pumps_sum), observed.mean(station_meter))
    return np.asarray(observed.spread(apart > _FLOW_MISMATCH * larger) & steady & working)
