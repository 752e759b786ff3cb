"""Going through every sheet of several files."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import partial
from pathlib import Path
from typing import TypeAlias

from pumpscope.readings import Array, Times
from pumpscope.station.export import DateOrder, ExportSettings
from pumpscope_ingest.files.containers import find_sheets
from pumpscope_ingest.files.conventions import DatesAmbiguous, order_by_run, order_note
from pumpscope_ingest.files.extract import Extraction, Label
from pumpscope_ingest.files.sheet import NotReadings, Sheet
from pumpscope_ingest.files.tags import Wanted
from pumpscope_ingest.files.text import TextSheet

Source: TypeAlias = Callable[[], Iterable[Sheet | NotReadings]]
Receiver: TypeAlias = Callable[[str, Times, Array, int], None]
"""Takes a tag, some of its readings, and the place of their sheet in `Walk.sheets`."""


def file_sources(paths: Iterable[Path | str], tags: Collection[str], settings: ExportSettings) -> dict[str, Source]:
    return {str(path): partial(find_sheets, Path(path), tags, settings) for path in paths}


@dataclass
class Walk:
    """Hands the readings of the wanted tags to `receive`, and keeps what else was found."""

    wanted: Wanted
    settings: ExportSettings
    zone: tzinfo
    receive: Receiver
    sheets: list[str] = field(default_factory=list)
    labels: dict[str, Label] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)
    words: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    local_time: bool = False
    guessed_encoding: str | None = None
    _orders: set[DateOrder] = field(default_factory=set)
    guessed_mark: bool = False
    midnights: set[str] = field(default_factory=set)
    broken_rows: list[str] = field(default_factory=list)
    """For each sheet that had any, the place and fault of the first row that began with a date and was skipped."""

    def read(self, sources: dict[str, Source]) -> None:
        waiting: list[tuple[Source, dict[str, tuple[int, DatesAmbiguous]]]] = []
        for name, source in sources.items():
            if undecided := self._read_source(name, source):
                waiting.append((source, undecided))
        if not waiting:
            return
        # A file for each day cannot tell the order of its own date, but the files together can.
        doubts = [doubt for _, undecided in waiting for _, doubt in undecided.values()]
        order = self._order_from_others(doubts)
        self.notes.append(order_note(doubts[0].evidence, order, "as the other files show"))
        for source, undecided in waiting:
            for sheet in source():
                if not isinstance(sheet, NotReadings) and sheet.name in undecided:
                    settings = self.settings.model_copy(update={"date_order": order})
                    self._read_sheet(sheet, undecided[sheet.name][0], settings)

    def _order_from_others(self, doubts: Sequence[DatesAmbiguous]) -> DateOrder:
        fitting = [order for order in self._orders if all(order in doubt.evidence.days for doubt in doubts)]
        order = fitting[0] if len(fitting) == 1 else order_by_run([doubt.evidence for doubt in doubts])
        if order is None:
            raise doubts[0]
        return order

    def _read_source(self, name: str, source: Source) -> dict[str, tuple[int, DatesAmbiguous]]:
        undecided: dict[str, tuple[int, DatesAmbiguous]] = {}
        passed_over: list[NotReadings] = []
        tables = used = 0
        for sheet in source():
            try:
                if isinstance(sheet, NotReadings):
                    raise sheet
                self.sheets.append(sheet.name)
                used += self._read_sheet(sheet, len(self.sheets) - 1, self.settings)
                tables += 1
            except NotReadings as reason:
                passed_over.append(reason)
            except DatesAmbiguous as doubt:
                undecided[self.sheets[-1]] = len(self.sheets) - 1, doubt
        passed_over.sort(key=lambda reason: reason.plainly)
        if not tables and not undecided:
            raise passed_over[0] if passed_over else NotReadings(f"{name}: the file is empty")
        self.notes += [
            f"{str(reason).partition('; ')[0]}, so it was passed over." for reason in passed_over if not reason.plainly
        ]
        if not used and not undecided:
            self.notes.append(f"{name}: has none of the station's tags.")
        return undecided

    def _read_sheet(self, sheet: Sheet, origin: int, settings: ExportSettings) -> bool:
        extraction = Extraction(sheet, self.wanted, settings, self.zone)
        for tag, time, value in extraction:
            self.receive(tag, time, value, origin)
        for tag, label in extraction.labels.items():
            self.labels.setdefault(tag, label)
        self.names |= extraction.names
        self.words = extraction.words | self.words
        self.notes += extraction.notes()
        self.local_time |= extraction.local_time
        self.guessed_mark |= extraction.guessed_mark
        self.midnights |= extraction.midnights
        self.broken_rows += extraction.broken_rows
        if extraction.date_order:
            self._orders.add(extraction.date_order)
        if isinstance(sheet, TextSheet):
            self.guessed_encoding = self.guessed_encoding or sheet.decoder.guessed
        return bool(extraction.labels)
