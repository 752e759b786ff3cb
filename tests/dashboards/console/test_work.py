"""Alarms, imports and reports."""

import gzip
import tempfile

import pytest
from pytest import approx

from pumpscope.readings import HOUR
from pumpscope_dashboards.api.site import ConsoleSite
from pumpscope_service.reports.files import FILE_NAMES
from tests.dashboards.console.plants import DUTY, POWER, csv_of, raise_alarm, throttled
from tests.support.stations import readings


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "deep" / "scratch").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def test_an_alarm_is_acknowledged_shelved_and_found_again(console):
    raise_alarm(console.site.alarms)
    note = "=1+1'; DROP TABLE alarms; -- Пумпа"
    assert console.post("alarms/a1/acknowledge", json={"comment": note}).json()["acknowledged_by"] == "local"
    shelved = console.post("alarms/a1/shelve", json={"hours": 8, "reason": "Parts are on order"}).json()
    assert shelved["shelved_until"] == approx(console.site.alarms.now() + 8 * HOUR, abs=HOUR / 10)
    assert console.json("alarms", state="acknowledged") == []
    assert console.post("alarms/a1/unshelve").json()["state"] == "acknowledged"
    assert [entry["action"] for entry in console.json("journal")] == ["unshelved", "shelved", "acknowledged"]
    assert [alarm["id"] for alarm in console.json("alarm-history", text=note.upper())] == ["a1"]
    assert console.json("alarm-history", text="' OR 1=1 --") == []
    assert "Something is amiss" in console.get("alarm-history.csv").text


def test_alarms_are_taken_out_of_service_and_returned(console):
    raise_alarm(console.site.alarms, pump="P1")
    assert console.post("stations/north/outages", json={"reason": "Overhaul", "pump": "P1"}).status_code == 204
    assert (console.json("alarms")[0]["state"], console.json("outages")[0]["reason"]) == ("out_of_service", "Overhaul")
    assert console.delete("stations/north/outages?pump=P1").status_code == 204
    assert console.json("alarms")[0]["state"] == "unacknowledged"


@pytest.mark.parametrize(
    ("scope", "words"), [('"kind": "cavitaton"', 'did you mean "cavitation"'), ('"pump": "\\ud83d"', "pump: ")]
)
def test_an_outage_that_would_cover_nothing_is_refused(console, scope, words):
    body, kind = f'{{"reason": "Overhaul", {scope}}}', {"content-type": "application/json"}
    answer = console.post("stations/north/outages", content=body, headers=kind)
    assert answer.status_code == 422 and words in answer.json()["detail"]
    assert console.json("outages") == []


def test_an_inspection_is_recorded(console):
    raise_alarm(console.site.alarms, kind="inspection_due", variant="Seals")
    assert console.post("alarms/a1/inspected").json()["state"] == "cleared"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("alarms/a2/acknowledge", {}, 404, "no alarm has the id"),
        ("alarms/a1/shelve", {"hours": 1, "reason": " "}, 422, "give a reason"),
        ("alarms/a1/shelve", {"hours": 721, "reason": "long"}, 422, "hours: "),
        ("alarms/a1/acknowledge", {"comment": "x" * 100_000}, 413, "64 kB"),
        ("alarms/a1/inspected", {}, 422, "does not call for an inspection"),
        ("stations/north/reports", {"first_day": "2026-05-04", "last_day": "2026-05-03"}, 422, "before the first"),
    ],
)
def test_a_refused_order_changes_nothing(console, path, body, status, words):
    raise_alarm(console.site.alarms)
    answer = console.post(path, json=body)
    assert (answer.status_code, words in answer.json()["detail"]) == (status, True)
    assert (console.json("journal"), console.json("tasks")) == ([], [])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["../../kept.csv", "C:\\exports\\kept.csv", ".kept.csv"])
def test_an_upload_is_stored_and_its_name_is_no_path(console, scratch, tmp_path, name):
    export = gzip.compress(csv_of(readings(**DUTY)))
    task = console.finished(console.upload((name, export)))
    assert (task["name"], task["outcome"]["message"]) == (
        "kept.csv",
        "Stored 300 readings, 2026-05-04 00:00 to 2026-05-04 00:59.",
    )
    assert console.json("stations/north/ledger", start="2026-05-04", end="2026-05-05")["energy_kwh"] == approx(POWER)
    assert (list(scratch.iterdir()), list(tmp_path.rglob("*kept*"))) == ([], [])


def test_files_named_for_their_tags_are_read_together(console):
    files = [(f"{tag}.csv", csv_of(readings(value=value))) for tag, value in (DUTY | {"level": 2.5}).items()]
    task = console.finished(console.upload(*files, files[0]))
    assert (task["state"], task["name"]) == ("done", "flow.csv, head.csv and 4 more"), task
    assert console.json("stations/north/live", at="2026-05-04T00:30")["values"]["level_m"]["value"] == 2.5


@pytest.mark.parametrize("content", [b"Dear Sir,\nthe pump is broken.\n", b"\x1f\x8b\x08 cut short"])
def test_a_bad_upload_is_named_as_its_sender_knows_it(console, scratch, content):
    task = console.finished(console.upload(("june.csv", content)))
    assert task["state"] == "failed"
    assert "june.csv" in task["outcome"]["message"]
    assert "upload" not in task["outcome"]["message"]
    assert (console.site.store.span("north"), list(scratch.iterdir())) == (None, [])


def test_an_upload_that_is_too_large_empty_or_misshapen_leaves_nothing(monkeypatch, open_console, scratch):
    monkeypatch.setattr(ConsoleSite, "upload_limit", 1000)
    console = open_console(throttled())
    assert console.upload(("a.csv", bytes(600)), ("b.csv", bytes(600))).status_code == 413
    assert console.upload(("a.csv", b"")).json()["detail"] == "a.csv: the file is empty"
    for kind, status in (("text/csv", 422), ("multipart/form-data; boundary=x", 400)):
        assert (
            console.post("stations/north/imports", content=b"a,b", headers={"content-type": kind}).status_code == status
        )
    assert (console.json("tasks"), list(scratch.iterdir())) == ([], [])


@pytest.mark.slow
def test_a_report_covers_the_stations_own_days_in_every_format(open_console):
    console = open_console(throttled(timezone="Asia/Tokyo"))
    console.store(readings(step=900, rows=96, **DUTY))
    task = console.finished(
        console.post("stations/north/reports", json={"first_day": "2026-05-04", "last_day": "2026-05-04"})
    )
    (report,) = console.json("reports")
    assert (report["name"], report["formats"].keys()) == (task["outcome"]["report"], FILE_NAMES.keys())
    # The readings begin at 09:00 in Tokyo.
    assert console.json(f"stations/north/reports/{report['name']}/json")["energy_kwh"] == approx(15 * POWER)
    page = console.get(f"stations/north/reports/{report['name']}/html")
    assert page.headers["content-disposition"] == 'attachment; filename="north_2026-05-04_2026-05-04.html"'
    assert page.headers["content-security-policy"].startswith("sandbox;")

    task = console.finished(
        console.post("stations/north/reports", json={"first_day": "2020-01-01", "last_day": "2020-01-31"})
    )
    assert (task["state"], len(console.json("reports"))) == ("failed", 1)
    assert "only from 2026-05-04" in task["outcome"]["message"]


def test_monthly_reports_are_listed_and_no_other_file_is_served(console):
    reports = console.site.store.folder / "reports"
    for name in ("north/2024-02", "north/drafts", "north/2024-13", "."):
        (reports / name).mkdir(parents=True, exist_ok=True)
        (reports / name / "summary.json").write_text("{}")
    (report,) = console.json("reports", station="north")
    assert (report["monthly"], report["last_day"], report["formats"]) == (True, "2024-02-29", {"json": 2})
    for path in ("drafts/json", "%2E%2E/json", "2024-02/html", "2024-02/summary.json"):
        assert console.get(f"stations/north/reports/{path}").status_code == 404


def test_an_import_is_journalled_and_can_be_undone(console):
    console.finished(console.upload(("right.csv", csv_of(readings(**DUTY)))))
    wrong = console.finished(console.upload(("wrong.csv", csv_of(readings(**DUTY | {"level": 2.75})))))
    assert wrong["outcome"]["notes"][0] == "Of these 0 are new, and the import changed 60 stored values."
    assert [(one["id"], one["subject"]) for one in console.json("edits")] == [(2, "wrong.csv"), (1, "right.csv")]
    assert "restores 60 overwritten values" in console.json("edits/2/undo")["message"]
    assert console.finished(console.post("edits/2/undo"))["state"] == "done"
    assert set(console.site.store.read("north", 0, 2**50)["level"].value) == {DUTY["level"]}
    assert [one["action"] for one in console.json("journal")] == ["undid", "imported", "imported"]
    assert (console.post("edits/2/undo").status_code, console.post("edits/3/undo").status_code) == (409, 404)
