"""The sizes past which a file is refused. Each lies well above real use."""

MB = 2**20

TEXT_BYTES = 100 * 1024 * MB
LINE_BYTES = 1 * MB
COLUMNS = 20_000
TAGS = 100_000
JSON_KEYS = 2_000
TURNED_CELLS = 10_000_000
BLANK_LINES = 1_100_000
WORKBOOK_BYTES = 2048 * MB
WORKBOOK_CELLS = 50_000_000
ARCHIVE_FILES = 20_000
ARCHIVE_DEPTH = 3
PACKING_RATIO = 500
ALWAYS_UNPACKED_BYTES = 64 * MB


def unpacking_allowance(packed_bytes: int) -> int:
    """The most that a file may unpack to."""
    return min(max(packed_bytes * PACKING_RATIO, ALWAYS_UNPACKED_BYTES), TEXT_BYTES)
