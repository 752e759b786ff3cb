"""What Grafana does between a dashboard and InfluxDB, as its documentation and its data source's code describe it."""

import json
import re
from pathlib import Path

import yaml

SHIPPED = Path(__file__).resolve().parents[2] / "dashboards" / "grafana"
BOARDS = {path.stem: json.loads(path.read_text("utf-8")) for path in sorted(SHIPPED.glob("dashboards/*/*.json"))}


def provisioned(kind):
    return yaml.safe_load((SHIPPED / kind / "pumpscope.yaml").read_text("utf-8"))


class View:
    """A dashboard, open on a range. A variable takes the value chosen, which must be on offer, or else its first."""

    def __init__(self, ask, board, start, end, step="15m", **chosen):
        self.ask, self.board, self.start, self.end, self.step = ask, BOARDS.get(board), start, end, step
        self.values, self.offered = {"__from": str(start), "__to": str(end)}, {}
        for variable in self.board["templating"]["list"] if self.board else ():
            name = variable["name"]
            self.offered[name] = [row[1] for series in self.run(variable["query"]) for row in series["values"]]
            self.values[name] = chosen.get(name, next(iter(self.offered[name]), ""))
            assert name not in chosen or chosen[name] in self.offered[name]

    def run(self, query):
        def value(match):
            text = self.values[match[1]]
            assert match[2] or match[1].startswith("__"), "without a format, a name would not stay text"
            return {"singlequote": "'" + text.replace("'", "\\'") + "'", "raw": text, None: text}[match[2]]

        query = re.sub(r"\$\{(\w+)(?::(\w+))?\}", value, query)
        query = query.replace("$timeFilter", f"time >= {self.start}ms and time <= {self.end}ms")
        # The range ends now, and the clock stands still there however long the tests take.
        return self.ask(query.replace("$__interval", self.step).replace("now()", f"{self.end}ms"))

    def panel(self, title):
        (found,) = (panel for panel in self.board["panels"] if panel["title"] == title)
        return found

    def rows(self, target):
        """The answer to a table query."""
        return [
            {"Time": row[0], **series.get("tags", {}), **dict(zip(series["columns"][1:], row[1:], strict=True))}
            for series in self.run(target["query"])
            for row in series["values"]
        ]

    def lines(self, target):
        """The answer to a time series query: by each series' name, its known values by time."""
        found = {}
        for series in self.run(target["query"]):
            for place, column in enumerate(series["columns"][1:], 1):
                names = {"col": column, **{f"tag_{key}": text for key, text in series.get("tags", {}).items()}}
                name = re.sub(r"\$(\w+)", lambda match, names=names: names[match[1]], target["alias"])
                assert name not in found
                found[name] = {row[0]: row[place] for row in series["values"] if row[place] is not None}
        return found

    def series(self, title):
        return {name: line for target in self.panel(title)["targets"] for name, line in self.lines(target).items()}

    def last(self, title):
        """What a stat or a bar gauge shows."""
        return {name: [*line.values()][-1] for name, line in self.series(title).items() if line}

    def stat(self, title):
        values = [*self.last(title).values()] or [None]
        assert len(values) == 1
        return values[0]

    def table(self, title, key):
        merged = {}
        for target in self.panel(title)["targets"]:
            for row in self.rows(target):
                merged.setdefault(row[key], {}).update(row)
        return merged

    def points(self, title):
        """Each series of an XY chart."""
        found = {}
        for target in self.panel(title)["targets"]:
            for row in self.rows(target):
                (name,) = row.keys() - {"Time", "Flow"}
                found.setdefault(name, []).append((row["Flow"], row[name]))
        return found
