"""Putting records that were worked out on separate rows back together."""

from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any, TypeVar, cast

import numpy as np

from pumpscope.readings import Times
from pumpscope_analytics.operation.estimates import Estimate

Part = TypeVar("Part")


def stitch(parts: Sequence[Part], places: Sequence[Times]) -> Part:
    """One record like the `parts`, whose arrays hold each part's values at its places. The places fill every row."""
    first: Any = parts[0]
    whole: Any
    if isinstance(first, np.ndarray):
        whole = np.empty(sum(map(len, places)), dtype=first.dtype)
        whole[np.concatenate(places)] = np.concatenate(cast(Any, parts))
    elif isinstance(first, Mapping):
        whole = {key: stitch([cast(Any, part)[key] for part in parts], places) for key in first}
    elif isinstance(first, Estimate):
        whole = Estimate(0)
        vars(whole).update(stitch([vars(part) for part in parts], places))
    elif is_dataclass(first):
        whole = cast(Any, type(first))(**stitch([vars(part) for part in parts], places))
    else:
        whole = first
    return cast(Part, whole)
