"""Reading exported files, however they were saved, into checked readings.

`reader` opens a path into sheets (`text`, `typed_formats`). `layout` and `conventions` detect how a sheet is written,
`extract` turns its rows into readings, and `spill` sorts those. `exports` serves them by time range, and
`importing` stores them.
"""

from pumpscope_ingest.files.exports import Exports, Progress, open_exports, read_chunks, read_frame
from pumpscope_ingest.files.importing import Imported, import_exports

__all__ = ["Exports", "Imported", "Progress", "import_exports", "open_exports", "read_chunks", "read_frame"]
