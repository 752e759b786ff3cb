"""Which of a file's names are the station's tags."""

import re
from collections.abc import Iterable, Mapping, Sequence

from pumpscope.station import Channel
from pumpscope_ingest.files.headings import split_unit
from pumpscope_ingest.files.words import fold, tidy

_FILLER = re.compile(r"\b(?:export|data|log|trend|history|archive|raw|values|readings|tag|to|copy)\b")


def _parts(text: str) -> str:
    """A name as a file name can hold it, between spaces: "Pump 1/kW" and "pump_1_kw" are alike."""
    return " ".join(["", *re.findall(r"[^\W_]+", fold(text)), ""])


class Wanted:
    """The tags to read. With no channels at all, every tag is wanted, as the file spells it."""

    def __init__(self, channels: Iterable[Channel] = ()) -> None:
        self.channels: dict[str, list[Channel]] = {}
        for channel in channels:
            for tag in channel.signal.tags:
                self.channels.setdefault(tag, []).append(channel)
        self._exact = {tidy(tag): tag for tag in self.channels}
        self._folded = {fold(tag): tag for tag in self.channels}

    def find(self, name: str) -> str | None:
        """The station's spelling of a name in a file."""
        return self._exact.get(tidy(name)) or self._folded.get(fold(name))

    def in_row(self, name: str) -> str | None:
        """The tag of a row in a long file."""
        if not self.channels:
            # WinCC marks its own starts, stops and counts so.
            return None if re.fullmatch(r"\$RT_\w+\$", name.strip()) else tidy(name) or None
        return self.find(name) or self.find(split_unit(tidy(name))[0])

    def in_columns(
        self, names: Mapping[int, Sequence[str]], titles: Mapping[int, Sequence[str]]
    ) -> dict[str, list[int]]:
        """The columns of each tag in a wide file. An exact spelling wins over one in another case."""
        found: dict[str, list[int]] = {}
        if not self.channels:
            for column, known in names.items():
                # "Pump 1 (kW)" and "Pump 1 (Hz)" are told apart only by their units.
                alike = sum(other[0] == known[0] for other in names.values()) > 1
                found.setdefault(known[1] if alike and known[1:] else known[0], [column])
            return found
        for spellings, spell in ((self._exact, tidy), (self._folded, fold)):
            settled, taken = set(found), {column for columns in found.values() for column in columns}
            for column, known in names.items():
                tag = next(filter(None, (spellings.get(spell(name)) for name in known)), None)
                if tag is not None and tag not in settled and column not in taken:
                    found.setdefault(tag, []).append(column)
        return found or {tag: [column] for column, texts in titles.items() if (tag := self.in_titles(texts))}

    def in_titles(self, titles: Sequence[str]) -> str | None:
        """The tag that a file or sheet is named after, with at most a date and words such as "export" beside it."""
        for title in titles:
            name = _parts(re.sub(r"\(\d+\)$", "", title))
            for tag in sorted(self.channels, key=len, reverse=True):
                rest = _FILLER.sub("", name.replace(_parts(tag), " ", 1)).replace(" ", "")
                if _parts(tag) in name and re.fullmatch(r"(?:\d{4,}[tz\d]*)?", rest):
                    return tag
        return None
