"""Which cells of a quality column mark a reading as bad."""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from pumpscope.readings import Mask
from pumpscope_ingest.files import words
from pumpscope_ingest.files.cells import Cells, distinct
from pumpscope_ingest.files.words import fold, letters

_OPC_GOOD = 0xC0


def _code(text: str) -> int | None:
    word = fold(text).removesuffix(".0").removesuffix(",0")
    try:
        return int(word, 16 if word.startswith("0x") else 10)
    except ValueError:
        return None


def _opc_good(code: int) -> bool:
    # The high byte is the vendor's. Beyond it lie OPC UA's codes, whose bad ones set the top bits.
    return 0 <= code <= 0xFFFF and code & _OPC_GOOD == _OPC_GOOD


class QualityColumn:
    """Words speak for themselves. Numbers do not: 0 is bad in OPC DA, and good in OPC UA and Wonderware."""

    def __init__(self, heading: str, declared: Iterable[str], whole_column: Callable[[], Iterable[Cells]]) -> None:
        self.heading = heading
        self._declared = {fold(word) for word in declared}
        self._whole_column = whole_column
        self._is_good: Callable[[int], bool] | None = None
        if letters(heading) in words.VALIDITY_HEADINGS:
            self._is_good = lambda code: code in (1, -1) or _opc_good(code)
        self.assumed_good: int | None = None
        """The code that was taken as good only because it is the commonest."""
        self.unknown_words: set[str] = set()

    def bad(self, cells: Cells) -> Mask:
        texts, codes = distinct(cells)
        return np.array([not self._good(text) for text in texts], np.bool_)[codes]

    def _good(self, text: str) -> bool:
        code = _code(text)
        if not text.strip():
            return True
        if self._declared:
            return fold(text) in self._declared or (code is not None and code in map(_code, self._declared))
        if code is not None:
            self._is_good = self._is_good or self._find_scheme()
            return self._is_good(code)
        if words.GOOD_QUALITY.match(letters(text)):
            return True
        known = words.is_bad_value(text) or letters(text) in words.BAD_QUALITY
        if not known and not letters(text).startswith(("bad", "uncertain")) and text.strip() != self.heading:
            self.unknown_words.add(words.tidy(text))
        return False

    def _find_scheme(self) -> Callable[[int], bool]:
        counts: Counter[int] = Counter()
        for cells in self._whole_column():
            texts, codes = distinct(cells)
            for text, count in zip(texts, np.bincount(codes), strict=True):
                if (code := _code(text)) is not None:
                    counts[code] += int(count)
            if any(map(_opc_good, counts)):
                return _opc_good
        if any(abs(code) >= 2**30 for code in counts):
            return lambda code: 0 <= code < 2**30
        self.assumed_good = counts.most_common(1)[0][0]
        return lambda code: code == self.assumed_good
