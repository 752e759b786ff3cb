"""A column of values as numbers: decimal marks, thousands, contacts' words and words for bad data."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pumpscope.readings import Array, Mask
from pumpscope.station.export import ExportSettings
from pumpscope_ingest.files import words
from pumpscope_ingest.files.cells import (
    Cells,
    characters,
    distinct,
    filled,
    is_text,
    matching,
    raw_values,
    take,
    translated,
)
from pumpscope_ingest.files.words import fold, letters

_GAP = "[ \u00a0\u202f\u2009'’]"
_PADDING = " \t\u00a0\u202f\u2009\u200b\ufeff'\"="
_SWAP_MARKS = bytes.maketrans(b".,", b",.")
_SCIENTIFIC = r"^[-+]?\d+(\.\d+)?[eE][-+]?\d+$"


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _number_pattern(mark: str) -> str:
    group = f"[{_other(mark)}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(({group}\d\d\d)+|({_GAP}\d\d\d)+)|[1-9]\d?({group}\d\d)+{group}\d\d\d"
    return rf"^[-+]?(({whole})([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"


def _trim(cells: Cells) -> Cells:
    """Cells without padding, and with a minus sign in place of the accountant's (1.5) and 1.5-."""
    cells = pc.utf8_trim(cells, _PADDING)
    if matching(cells, r"^[−–]|[-)]$").any():
        return pc.replace_substring_regex(cells, r"^[−–]([\d.,].*)$|^\((\d[\d., ]*)\)$|^(\d[\d., ]*)-$", r"-\1\2\3")
    return cells


def mark_evidence(cells: Cells) -> tuple[int, int, Mask]:
    """How many cells need a decimal point, how many a decimal comma, and which, like 1,234, could have either."""
    if not is_text(cells):
        return 0, 0, np.zeros(len(cells), np.bool_)
    cells = pc.replace_substring_regex(_trim(cells), r"\s*[^\d\s.,eE+'’-]\S*$", "")
    marked = matching(cells, "[.,]") & ~matching(cells, _SCIENTIFIC)
    point, comma = (marked & matching(cells, _number_pattern(mark)) for mark in ".,")
    return int((point & ~comma).sum()), int((comma & ~point).sum()), point & comma


@dataclass(frozen=True, eq=False)
class Values:
    number: Array
    """NaN where the value is bad or unreadable."""
    present: Mask | None = None
    """None if no cell is empty."""
    unreadable: Mask | None = None


class ValueReader:
    """Reads the values of one tag. With no roles, it takes the words of every kind of contact."""

    def __init__(self, roles: Collection[str], unit: str | None, mark: str, settings: ExportSettings) -> None:
        self._mark, self._unit = mark, unit
        self._states: dict[str, float] = {}
        for role, (on, off) in words.ROLE_STATES.items():
            if role in roles or not roles:
                self._states |= dict.fromkeys(on | words.ON, 1.0) | dict.fromkeys(off | words.OFF, 0.0)
        declared = ((settings.bad_values, np.nan), (settings.on_words, 1.0), (settings.off_words, 0.0))
        self._declared = {fold(word): value for listed, value in declared for word in listed}
        self._bad_numbers = []
        for word in settings.bad_values:
            with suppress(ValueError):
                self._bad_numbers.append(float(word.replace(",", ".")))

    def read(self, cells: Cells) -> Values:
        if is_text(cells):
            values = self._read_text(cells)
        else:
            values = Values(raw_values(cells, np.float64), filled(cells) if cells.null_count else None)
        bad = np.isinf(values.number)
        if self._bad_numbers:
            bad |= np.isin(values.number, self._bad_numbers)
        return Values(np.where(bad, np.nan, values.number), values.present, values.unreadable) if bad.any() else values

    def _read_text(self, cells: Cells) -> Values:
        """Mostly such a column is plain numbers with a word here and there, and only the words need care."""
        content, starts = characters(cells)
        plain = (starts[1:] > starts[:-1]) & filled(cells)
        for edge, signs in ((starts[:-1], b"-0123456789"), (starts[1:] - 1, b"0123456789")):
            plain[plain] = np.isin(np.arange(256), list(signs))[content[edge[plain]]]
        number, present = np.full(len(cells), np.nan), np.ones(len(cells), np.bool_)
        try:
            digits = take(cells, np.flatnonzero(plain))
            digits = digits if self._mark == "." else translated(digits, _SWAP_MARKS)
            number[plain] = raw_values(digits.cast(pa.float64()), np.float64)
        except pa.ArrowInvalid:
            plain[:] = False
        unreadable = ~present
        if len(rest := np.flatnonzero(~plain)):
            number[rest], present[rest], unreadable[rest] = self._read_carefully(take(cells, rest))
        return Values(number, present, unreadable)

    def _read_carefully(self, given: Cells) -> tuple[Array, Mask, Mask]:
        cells = _trim(given)
        if self._unit:
            cells = pc.replace_substring_regex(cells, rf"(\d)[ \x{{a0}}]?{_literal(self._unit)}$", r"\1")
        number = np.full(len(cells), np.nan)
        present, unreadable = np.ones(len(cells), np.bool_), np.zeros(len(cells), np.bool_)
        scientific = matching(cells, _SCIENTIFIC)
        number[scientific] = raw_values(take(cells, np.flatnonzero(scientific)).cast(pa.float64()), np.float64)
        plain = matching(cells, _number_pattern(self._mark)) & ~scientific
        digits = pc.replace_substring_regex(take(cells, np.flatnonzero(plain)), f"{_GAP}|[{_other(self._mark)}]", "")
        number[plain] = raw_values(pc.replace_substring(digits, ",", ".").cast(pa.float64()), np.float64)
        rest = np.flatnonzero(~plain & ~scientific)
        texts, codes = distinct(take(cells, rest))
        meanings = [self._read_word(text) for text in texts]
        number[rest] = np.array([np.nan if meaning is None else meaning for meaning in meanings])[codes]
        present[rest] = np.array([bool(text.strip()) for text in texts], np.bool_)[codes]
        unreadable[rest] = np.array([meaning is None for meaning in meanings], np.bool_)[codes] & present[rest]
        return number, present, unreadable

    def _read_word(self, text: str) -> float | None:
        if fold(text) in self._declared:
            return self._declared[fold(text)]
        if letters(text) in self._states:
            return self._states[letters(text)]
        return np.nan if words.is_bad_value(text) else None


def _literal(text: str) -> str:
    return re.sub(r"([^\w\s\x80-\U0010ffff])", r"\\\1", text)
