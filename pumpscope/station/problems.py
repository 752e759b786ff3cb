"""A mistake in a station file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    key: str
    message: str
    rests_on: tuple[str, ...] = ()
    """Other keys that were consulted. A mistake in one of those is reported in place of this."""

    def __str__(self) -> str:
        return f"{self.key}: {self.message}"
