"""Exported files, however they were saved, as checked readings.

A path is opened into sheets (`containers`), a sheet's layout is told from its first rows (`grid`, `layout`), its
blocks become readings (`extract`), and those are put in order and served by range (`spill`).
"""

from pumpscope_ingest.files.exports import Exports, Progress, open_exports, read_chunks, read_frame
from pumpscope_ingest.files.importing import Imported, import_exports

__all__ = ["Exports", "Imported", "Progress", "import_exports", "open_exports", "read_chunks", "read_frame"]
