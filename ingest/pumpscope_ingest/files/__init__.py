"""Reading exported files, however they were saved, into checked readings.

`reader` opens a path into sheets (`text`, `typed_formats`). `layout` and `conventions` detect how a sheet is written,
`extract` turns its rows into readings, and `exports` sorts those and serves them by time range.
"""

from pumpscope_ingest.files.exports import (
    Exports,
    Imported,
    Progress,
    import_exports,
    open_exports,
    read_chunks,
    read_frame,
)

__all__ = ["Exports", "Imported", "Progress", "import_exports", "open_exports", "read_chunks", "read_frame"]
