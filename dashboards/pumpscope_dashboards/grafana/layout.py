"""What the dashboards share: variables, links, alarm annotations and the grid."""

from collections.abc import Iterable, Sequence

from pumpscope_dashboards.grafana.panels import ALERT, SOURCE, Json, Query
from pumpscope_dashboards.grafana.queries import PUMP, STATION

_TAG = "pumpscope"
_COLUMNS = 24
_HIDDEN = 2


def uid_of(name: str) -> str:
    return f"pumpscope-{name}"


def variable(name: str, query: str, label: str | None = None) -> Json:
    """One without a label is hidden, and kept out of the address: Grafana prefers a value there to the query's."""
    shown = {"label": label} if label else {"hide": _HIDDEN, "skipUrlSync": True}
    return {"type": "query", "name": name, "datasource": SOURCE, "query": query, "refresh": 1, "sort": 7, **shown}


def about_station(field: str) -> Json:
    return variable(field, f'SELECT "{field}" FROM "design" WHERE {STATION} AND "part" = \'station\'')


def _choices(key: str, where: str) -> str:
    return f'SHOW TAG VALUES FROM "design" WITH KEY = "{key}" WHERE {where}'


STATIONS = variable("station", _choices("station", "\"part\" = 'station'"), "Station")
PUMPS = variable("pump", _choices("pump", f"{STATION} AND \"part\" = 'setting'"), "Pump")
SETTINGS = variable("setting", _choices("label", f"{PUMP} AND \"part\" = 'setting'"), "Setting")


def link_to(board: str, key: str, *kept: str) -> list[Json]:
    """From a table's cell to a dashboard, with the cell's value as the variable `key`."""
    values = [*(f"var-{name}=${{{name}:percentencode}}" for name in kept), f"var-{key}=${{__value.raw:percentencode}}"]
    return [{"title": f"Open {board}", "url": f"/d/{uid_of(board)}?{'&'.join(values)}&${{__url_time_range}}"}]


def alarm_marks(where: str) -> Json:
    """Each alarm that touches the range, as a band from its start to its end, or a line while it is active."""
    query = (
        'SELECT "title" AS "text", "end_ms" AS "timeEnd", "priority" AS "tags" FROM "alarms"'
        f' WHERE {where} AND time <= ${{__to}}ms AND ("active" = 1 OR "end_ms" >= ${{__from}})'
        " ORDER BY time DESC LIMIT 500"
    )
    target = Query(query, None).target("Anno")
    return {"name": "Alarms", "datasource": SOURCE, "enable": True, "iconColor": ALERT, "target": target}


def row(height: int, *panels: Json, widths: Sequence[int] = ()) -> list[Json]:
    sizes = widths or [_COLUMNS // len(panels)] * len(panels)
    return [
        panel | {"gridPos": {"x": sum(sizes[:place]), "w": sizes[place], "h": height}}
        for place, panel in enumerate(panels)
    ]


def dashboard(
    name: str,
    rows: Iterable[list[Json]],
    variables: Sequence[Json] = (),
    annotations: Sequence[Json] = (),
    since: str = "24h",
) -> Json:
    panels: list[Json] = []
    top = 0
    for side_by_side in rows:
        for panel in side_by_side:
            panels.append(panel | {"id": len(panels) + 1, "gridPos": panel["gridPos"] | {"y": top}})
        top += side_by_side[0]["gridPos"]["h"]
    others = {
        "type": "dashboards",
        "title": "Pumpscope",
        "tags": [_TAG],
        "asDropdown": False,
        "includeVars": True,
        "keepTime": True,
        "targetBlank": False,
        "icon": "dashboard",
        "tooltip": "",
    }
    return {
        "uid": uid_of(name),
        "title": name.capitalize(),
        "tags": [_TAG],
        "schemaVersion": 42,
        "editable": True,
        "graphTooltip": 1,
        "refresh": "1m",
        "timezone": "browser",
        "time": {"from": f"now-{since}", "to": "now"},
        "links": [others],
        "templating": {"list": list(variables)},
        "annotations": {"list": list(annotations)},
        "panels": panels,
    }
