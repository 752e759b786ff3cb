"""A report is sent to others, so its notes name their files and not the folders of the machine that read them."""

import re
from collections.abc import Iterable

_ROOT = r"(?:[A-Za-z]:[\\/]|\\\\|/|(?:\.\.[\\/])+)"
# A folder's name may hold spaces, but does not end in one: that is where the next path of a list begins.
_FOLDER = r"[^\\/:;\"\n]*[^\s\\/:;\"][\\/]"
_QUOTED_OR_FOLDERS = re.compile(rf'"[^"]*"|(?<!\S)({_ROOT}(?:{_FOLDER})*)(?=\S)')


def without_folders(notes: Iterable[str]) -> list[str]:
    """Each full path becomes the file's name, with its last folder if the files lie in several. Quotations stay."""
    notes = list(notes)
    several = len({folders for note in notes for folders in _QUOTED_OR_FOLDERS.findall(note) if folders}) > 1

    def shortened(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        last = re.search(r"[^\\/:]+[\\/]$", match[1])
        return last[0] if several and last else ""

    return [_QUOTED_OR_FOLDERS.sub(shortened, note) for note in notes]
