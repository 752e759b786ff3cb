"""Sheets of typed cells as a workbook. Text is always written as text, so none of it can be a formula or a link."""

import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache
from typing import Any, TypeAlias

from xlsxwriter import Workbook

from pumpscope_dashboards.report.document import printable

Cell: TypeAlias = str | float | bool | date | None
"""None is unknown, and leaves the cell empty."""

_LONGEST_TEXT, _WIDEST = 32_767, 70


@dataclass(frozen=True)
class Scatter:
    """A chart of some of a sheet's rows, with the columns named by their headers."""

    title: str
    rows: range
    across: str
    up: str


@dataclass(frozen=True)
class Worksheet:
    name: str
    rows: Sequence[Mapping[str, Cell]]
    """By the column's header, which holds the unit."""
    upright: bool = False
    """The headers run down the first column, and each row is a column beside them."""
    charts: Sequence[Scatter] = ()


def _number_format(value: float) -> str:
    """Three significant figures or more are shown; the cell keeps them all."""
    decimals = 0 if isinstance(value, int) or abs(value) < 1e-6 else 2 - math.floor(math.log10(abs(value)))
    return "#,##0" + ("." + "0" * decimals if decimals > 0 else "")


def _chart(book: Workbook, sheet: str, headers: list[str], scatter: Scatter) -> Any:
    across, up = (
        [sheet, scatter.rows[0] + 1, column, scatter.rows[-1] + 1, column]
        for column in map(headers.index, (scatter.across, scatter.up))
    )
    chart: Any = book.add_chart({"type": "scatter"})
    chart.add_series({"categories": across, "values": up})
    # XlsxWriter takes a title such as Sheet!A1 for a formula.
    chart.set_title(
        {"name": f"Evidence: {printable(scatter.title).replace('!', ' ')[:200]}", "name_font": {"size": 10}}
    )
    chart.set_x_axis({"name": scatter.across, "label_position": "low"})
    chart.set_y_axis({"name": scatter.up})
    chart.set_legend({"none": True})
    return chart


def to_xlsx(title: str, sheets: Sequence[Worksheet]) -> bytes:
    content = io.BytesIO()
    with Workbook(content, {"in_memory": True, "remove_timezone": True}) as book:
        book.set_properties({"title": printable(title)[:255], "author": "Pumpscope"})

        @cache
        def style(**settings: object) -> Any:
            return book.add_format({"valign": "top", **settings})

        for sheet in (sheet for sheet in sheets if sheet.rows):
            page, headers = (
                book.add_worksheet(sheet.name),
                list(dict.fromkeys(key for row in sheet.rows for key in row)),
            )
            widths: dict[int, int] = {}
            lines: list[Sequence[Cell]] = [headers, *([row.get(key) for key in headers] for row in sheet.rows)]
            for line, cells in enumerate(lines):
                for place, cell in enumerate(cells):
                    at = (place, line) if sheet.upright else (line, place)
                    if isinstance(cell, str | bool):
                        text = printable(cell)[:_LONGEST_TEXT] if isinstance(cell, str) else "yes" if cell else "no"
                        look = {"bold": True, "bg_color": "#e6edf2"} if line == 0 else {}
                        # XlsxWriter takes text between these tags for rich text's own XML.
                        text += " " if text.startswith("<r>") and text.endswith("</r>") else ""
                        page.write_string(
                            *at, text, style(text_wrap=True, num_format=("@" if len(text) < 255 else ""), **look)
                        )
                        if line or sheet.upright:
                            widths[at[1]] = max(widths.get(at[1], 0), len(text) + 2)
                    elif isinstance(cell, date):
                        form = "yyyy-mm-dd" + " hh:mm" * isinstance(cell, datetime)
                        page.write_datetime(*at, cell, style(num_format=form))
                        widths[at[1]] = max(widths.get(at[1], 0), len(form) + 2)
                    elif cell is not None and math.isfinite(cell):
                        page.write_number(*at, cell, style(num_format=_number_format(cell)))
            for column in range(len(sheet.rows) + 1 if sheet.upright else len(headers)):
                page.set_column(column, column, min(max(widths.get(column, 0), 14), _WIDEST))
            for place, scatter in enumerate(sheet.charts):
                page.insert_chart(1 + 16 * place, len(headers) + 1, _chart(book, sheet.name, headers, scatter))
            if not sheet.upright:
                page.freeze_panes(1, 1)
                page.autofilter(0, 0, len(sheet.rows), len(headers) - 1)
    return content.getvalue()
