"""Pump models from an EPANET network file."""

import io
import re
from collections import defaultdict
from collections.abc import Sequence
from math import isfinite, log
from pathlib import Path

import numpy as np

from pumpscope.errors import PumpscopeError
from pumpscope.readings import Array
from pumpscope_ingest.draft.curves import CurveColumn, ModelDraft, checked
from pumpscope_ingest.files.text import Decoder, line_too_long

Line = tuple[int, list[str]]

# For each of EPANET's flow units: ours, the factor to it, and the unit of head that goes with it.
_UNITS = {
    "CFS": ("cfs", 1, "ft"),
    "GPM": ("gpm", 1, "ft"),
    "MGD": ("MGD", 1, "ft"),
    "IMGD": ("m3/d", 4546.09, "ft"),
    "AFD": ("m3/d", 1233.48, "ft"),
    "LPS": ("L/s", 1, "m"),
    "LPM": ("L/min", 1, "m"),
    "MLD": ("ML/d", 1, "m"),
    "CMS": ("m3/s", 1, "m"),
    "CMH": ("m3/h", 1, "m"),
    "CMD": ("m3/d", 1, "m"),
}
_POINTS = 11


def read_epanet_curves(path: Path) -> list[ModelDraft]:
    """A model for each pair of head and efficiency curves that the network's pumps use."""
    sections = _read_sections(path)
    stated = [words[1].upper() for _, words in sections["OPTIONS"] if words[0].upper() == "UNITS" and words[1:]]
    units = stated[-1] if stated else "GPM"
    if units not in _UNITS:
        raise PumpscopeError(f'{path}: [OPTIONS] has the unknown flow units "{units}"')
    efficiencies = {
        words[1]: words[3]
        for _, words in sections["ENERGY"]
        if len(words) > 3 and words[0].upper() == "PUMP" and words[2].upper().startswith("EFFI")
    }
    users: dict[tuple[str, str | None], list[str]] = defaultdict(list)
    for _, words in sections["PUMPS"]:
        for keyword, value in zip(words[3::2], words[4::2], strict=False):
            if keyword.upper() == "HEAD":
                users[value, efficiencies.get(words[0])].append(words[0])
    if not users:
        raise PumpscopeError(f"{path}: no pump under [PUMPS] has a HEAD curve; is this an EPANET network file?")
    return [_model(path, sections["CURVES"], units, *curves, pumps) for curves, pumps in users.items()]


def _read_sections(path: Path) -> dict[str, list[Line]]:
    sections: dict[str, list[Line]] = defaultdict(list)
    section, number = "", 0
    try:
        with path.open("rb") as stream:
            for piece in Decoder(str(path), (), None).pieces(stream):
                for line in io.StringIO(piece.decode()):
                    number += 1
                    text = line.partition(";")[0].strip()
                    if text.startswith("["):
                        section = text.strip("[]").upper()
                    elif text and section in ("OPTIONS", "ENERGY", "PUMPS", "CURVES"):
                        sections[section].append((number, [w.strip('"') for w in re.findall(r'"[^"]*"|\S+', text)]))
    except OSError as error:
        raise PumpscopeError(f"{path}: cannot be read: {error.strerror}") from None
    except OverflowError:
        raise line_too_long(str(path), number + 1) from None
    return sections


def _points(path: Path, lines: Sequence[Line], curve: str) -> tuple[Array, Array]:
    points = []
    for number, words in lines:
        if words[0] == curve:
            try:
                x, y = map(float, words[1:3])
            except ValueError:
                x = y = np.nan
            if not (isfinite(x) and isfinite(y)):
                raise PumpscopeError(f'{path}: line {number}: a point of curve "{curve}" needs two numbers')
            points.append((x, y))
    if not points:
        raise PumpscopeError(f'{path}: a pump uses the curve "{curve}", which is not under [CURVES]')
    flow, value = np.array(sorted(points)).T
    return flow, value


def _model(
    path: Path, lines: Sequence[Line], units: str, head_id: str, efficiency_id: str | None, pumps: Sequence[str]
) -> ModelDraft:
    origin = f'{path}: curve "{head_id}"'
    flow, head = _points(path, lines, head_id)
    remarks = [f"From {path.name}, where it is curve {head_id} of pump {', '.join(pumps)}."]
    typical = len(flow) == 1
    if typical:
        remarks.append("It has one point there, so its shape is the typical one that EPANET assumes.")
        flow, head = flow * [0, 1, 2], head * [4 / 3, 1, 0]
    # EPANET draws H = A − B·Q^C through three points that begin at no flow, and straight lines through any others.
    exponent = None
    if len(flow) == 3 and flow[0] == 0:
        if not (head[0] > head[1] > head[2] and 0 < flow[1] < flow[2]):
            raise PumpscopeError(f"{origin}: the head must fall as the flow rises")
        exponent = log((head[0] - head[2]) / (head[0] - head[1])) / log(flow[2] / flow[1])
    at = flow if len(flow) > 2 and exponent is None else np.union1d(flow, np.linspace(flow[0], flow[-1], _POINTS))
    efficiency = None
    if efficiency_id is not None and len((table := _points(path, lines, efficiency_id))[0]) > 1:
        remarks.append("EPANET's efficiency may include the motor's. If it does here, give motor_efficiency as 100 %.")
        at = np.union1d(at, table[0])
        at = at[(at >= flow[0]) & (at <= min(flow[-1], table[0][-1]))]
        efficiency = (np.append(0, table[0]), np.append(0, table[1])) if table[0][0] > 0 else table
    # Points that all but coincide would print as one.
    at = at[np.diff(at, prepend=-np.inf) > flow[-1] / 1000]
    heads = (
        np.interp(at, flow, head) if exponent is None else head[0] - (head[0] - head[1]) * (at / flow[1]) ** exponent
    )
    flow_unit, factor, head_unit = _UNITS[units]
    curve = {"flow": _column(flow_unit, at * factor), "head": _column(head_unit, np.maximum(heads, 0))}
    if efficiency:
        curve["efficiency"] = _column("%", np.interp(at, *efficiency))
    name = head_id if efficiency_id is None else f"{head_id}-{efficiency_id}"
    return checked(ModelDraft(f"curve-{name}", remarks, curve, typical, pumps=pumps), origin)


def _column(unit: str, values: Array) -> CurveColumn:
    return CurveColumn(unit, [float(f"{value:.6g}") for value in values.round(9)])
