"""The one kind of error that users are shown without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class PumpscopeError(Exception):
    """Something the user can mend. The message names the file, the place and the cause."""


def closest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` is most likely a misspelling of."""
    by_folded = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word.casefold(), by_folded, n=1)
    return by_folded[matches[0]] if matches else None


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A suggestion to end a message with, or nothing.

    >>> did_you_mean("FT210", ["FT201", "LT001"])
    '; did you mean "FT201"?'
    """
    match = closest(word, choices)
    return f'; did you mean "{match}"?' if match else ""
