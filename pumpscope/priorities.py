"""The priorities of alarms, which say how soon each must be answered."""

from typing import Literal, TypeAlias, get_args

Priority: TypeAlias = Literal["low", "medium", "high", "critical"]
PRIORITIES: tuple[Priority, ...] = get_args(Priority)
"""The lowest first."""
