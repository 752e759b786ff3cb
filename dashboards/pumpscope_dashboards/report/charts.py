"""How the report's pictures look. The ground is quiet, and strong colour marks only what is abnormal."""

import io
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from pumpscope_dashboards.report.document import printable

INK, MUTED, CALM, ZONE, ALERT = "#1f2933", "#66737f", "#5b7c99", "#e6edf2", "#c2410c"
PALE, WARM, GREY = "#a9bdce", "#eba57f", "#b4bcc4"
NATURES = {"needed": CALM, "loss": ALERT, "unknown": GREY}
THOUSANDS = FuncFormatter(lambda value, _: f"{value:z,.10g}".replace("-", "−"))
_STYLE: Any = {
    "font.size": 8.5,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "svg.fonttype": "none",
    "hatch.linewidth": 0.6,
    "text.parse_math": False,
    "text.color": INK,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "svg.hashsalt": "pumpscope",
}
_LONGEST_LABEL = 44
# The style is global to matplotlib, and the console may be asked for two reports at once.
_EASEL = threading.RLock()


@contextmanager
def drawing(height: float, fitted: bool = True) -> Iterator[Figure]:
    """Unless `fitted`, the caller sets the margins, which takes half the time."""
    with _EASEL, mpl.rc_context(_STYLE), warnings.catch_warnings():
        # Text stays text, so whatever shows the picture may have a letter that is missing here.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield Figure(figsize=(7.6, height), layout="constrained" if fitted else None)


def as_svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Label horizontal bars, the first at the top."""
    short = [name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…" for name in names]
    axes.set_yticks(range(len(names)), map(printable, short), color=INK)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_formatter(THOUSANDS)
