"""A document as a PDF. Typst is handed it as JSON, so no text in it is ever read as markup."""

import json
from dataclasses import fields, is_dataclass
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib as mpl
import typst
from matplotlib.ft2font import FT2Font

from pumpscope_dashboards.report.document import Document, printable


def _plain(value: object) -> object:
    if is_dataclass(value):
        return {"kind": type(value).__name__} | {one.name: _plain(getattr(value, one.name)) for one in fields(value)}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return printable(value) if isinstance(value, str) else value


def to_pdf(document: Document) -> bytes:
    data, fonts = json.dumps(_plain(document), ensure_ascii=False), Path(mpl.get_data_path()) / "fonts" / "ttf"
    # The machine's own fonts are slow to list, and wanted only for a script that DejaVu lacks, such as Chinese.
    covered = set(map(ord, data)) <= FT2Font(str(fonts / "DejaVuSans.ttf")).get_charmap().keys()
    with TemporaryDirectory(prefix="pumpscope-pdf-") as empty:
        # Typst may read nothing outside this folder.
        layout = Path(empty, "report.typ")
        layout.write_bytes((files(__package__) / "templates" / "report.typ").read_bytes())
        return typst.compile(
            str(layout),
            root=empty,
            font_paths=[str(fonts)],
            ignore_system_fonts=covered,
            sys_inputs={"document": data},
        )
