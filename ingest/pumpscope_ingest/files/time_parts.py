"""Dates and times of day that have a column for each part: year, month and day, or hour, minute and second."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from pumpscope_ingest.files import words
from pumpscope_ingest.files.cells import Cells, distinct, from_texts, take
from pumpscope_ingest.files.headings import looks_like_date, part_heading
from pumpscope_ingest.files.sheet import Block, Row

_NUMBER = re.compile(r"([0-9]{1,4})(?:[.,]([0-9]*))?")
_SAMPLE_ROWS = 60


@dataclass(frozen=True)
class Parts:
    """The columns of the year, month and day, or of the hour and, where they are given, the minute and second."""

    columns: tuple[int, ...]
    of_day: bool = False

    def text(self, row: Row) -> str:
        return "".join(self._piece(place, row[column]) for place, column in enumerate(self.columns))

    def cells(self, block: Block) -> Cells:
        """The `text` of each row. A part takes few different values, and each is spelled only once."""
        pieces = []
        for place, column in enumerate(self.columns):
            texts, codes = distinct(block.columns[column].cast(pa.string()))
            pieces.append(take(from_texts([self._piece(place, text) for text in texts]), codes))
        return pc.binary_join_element_wise(*pieces, from_texts([""])[0])

    def _piece(self, place: int, text: str) -> str:
        """A part as ISO 8601 has it, with the sign before it. A fault in it leaves the whole unreadable."""
        text = words.tidy(text).strip("'\"=")
        if number := _NUMBER.fullmatch(text):
            whole, fraction = int(number[1]), (number[2] or "").rstrip("0")
            if not self.of_day and place == 0 and len(number[1]) == 2:
                whole += 2000 if whole < 80 else 1900
            text = f"{whole:02}"
            if fraction:
                text += f".{fraction[:9]}" if self.of_day and place == 2 else "?"
        elif self.of_day or not text.removesuffix(".").isalpha():
            text = "?"
        if not self.of_day:
            return f"-{text}" if place else text
        return f":{text}" if place else text if len(self.columns) > 1 else f"{text}:00"


def find_date_parts(head: Sequence[Row]) -> Parts | None:
    """Headings alone do not tell: "mm" is the minute too, and "Tag" is German for day."""
    for place, header in enumerate(head):
        names = {part_heading(cell) for cell in header.cells if not cell[-1:].isdigit()}
        if all(names & known for known in words.DATE_PART_HEADINGS):
            below = head[place + 1 :][:_SAMPLE_ROWS]
            return next((parts for parts in _headed_dates(header) if dated_rows(parts, below)), None)
    return None


def _headed_dates(header: Row) -> Iterator[Parts]:
    years, months, days = (
        [column for column, cell in enumerate(header.cells) if part_heading(cell) in known]
        for known in words.DATE_PART_HEADINGS
    )
    for month in sorted(months, key=lambda column: abs(column - years[0]))[:3]:
        for day in sorted(days, key=lambda column: abs(column - month))[:3]:
            yield Parts((years[0], month, day))


def dated_rows(parts: Parts, rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if looks_like_date(parts.text(row))]


def find_clock_parts(headings: Sequence[Row], date: Sequence[int]) -> Parts | None:
    """The columns headed hour, minute and second. `date` gives the columns of the date."""
    for header in headings:
        names = ["" if column in date else part_heading(cell) for column, cell in enumerate(header.cells)]
        known = [*words.CLOCK_PART_HEADINGS]
        # H is also a pump's head, and so a letter is a part only where the year is one too.
        if part_heading(header[date[0]]) == "y":
            known = [part | {letter} for part, letter in zip(known, "hms", strict=True)]
        if "max" in names and names.count("min") == 1:
            names[names.index("min")] = ""
        columns = [column for column, name in enumerate(names) if name in known[0]][:1]
        if columns:
            for part in known[1:]:
                if (column := _next_part(names, part, columns[-1])) is None:
                    break
                columns.append(column)
            return Parts(tuple(columns), of_day=True)
    return None


def _next_part(names: Sequence[str], known: frozenset[str], last: int) -> int | None:
    """A heading such as "mm" or "Minutes" may mean other things, and so counts only beside the `last` part."""
    beside = [column for column in (last + 1, last - 1) if 0 <= column < len(names)]
    spelled_out = [column for column, name in enumerate(names) if len(name) > 3 and not name.endswith("s")]
    return next((column for column in (*beside, *spelled_out) if names[column] in known), None)


def counts_hours(parts: Parts, rows: Sequence[Row]) -> bool:
    """Whether the hour's column holds whole numbers, and not times of day or shares of one."""
    hours = [row[parts.columns[0]] for row in rows if row[parts.columns[0]]]
    return sum(re.fullmatch(r"\d+(?:[.,]0*)?", hour) is not None for hour in hours) * 2 > len(hours)
