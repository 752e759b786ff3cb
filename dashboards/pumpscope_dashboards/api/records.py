"""The base class and the number formats that the API's records share."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from pumpscope.readings import Array

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Millis = Annotated[int, Field(description="Milliseconds since 1970, in UTC.")]
Numbers = list[float | None]


class ApiModel(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


def known(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def numbers(values: Array) -> Numbers:
    """To seven figures, which halves the JSON and is more than any sensor gives."""
    return [float(f"{value:.7g}") if math.isfinite(value) else None for value in values.tolist()]


def millis(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(milliseconds=1)


@dataclass(frozen=True)
class Line:
    label: str
    meaning: str
    nature: Literal["needed", "loss", "unknown"]
