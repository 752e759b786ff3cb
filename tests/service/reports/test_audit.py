"""The commands check and audit, as a user runs them."""

import json
import os
import subprocess
import sys

import pytest

from pumpscope.examples import example_text, load_example
from tests.support.audits import simulated, write_csv
from tests.support.cases import CASES, case
from tests.support.programs import pumpscope

NAMES = [
    "bergen-sewage",
    "blominmaki",
    "drainage-sump",
    "kns25-day",
    "mine-dewatering",
    "throttled-main",
    "vfd-transfer",
]


@pytest.fixture(scope="module")
def audited(tmp_path_factory):
    folders = {}

    def run(name):
        if name not in folders:
            folders[name] = tmp_path_factory.mktemp(name)
            done = pumpscope("audit", *case(name), "--out", folders[name], "--format", "json,html")
            assert done.returncode == 0, done.stderr
        return folders[name]

    return run


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_the_figures_of_each_case(name, audited):
    summary = audited(name) / "summary.json"
    checked = subprocess.run(
        [sys.executable, CASES / "check", CASES / name, summary, "figures"], capture_output=True, text=True
    )
    assert checked.returncode == 0, checked.stdout
    figures = json.loads(summary.read_text())
    if figures["energy_kwh"] is not None:
        assert sum(kwh or 0 for kwh in figures["ledger_kwh"].values()) == pytest.approx(figures["energy_kwh"])


@pytest.mark.slow
def test_blominmaki_is_told_what_to_do(audited):
    summary = json.loads((audited("blominmaki") / "summary.json").read_text())
    for pump in ("P14", "P22"):
        assert summary["pumps"][pump]["condition"]["power"] == pytest.approx(1.15, abs=0.025)
    assert summary["ranges"]["ledger_kwh"]["friction"][0] >= 0
    assert summary["ledger_kwh"]["throttling"] is summary["pumps"]["P14"]["cavitation_hours"] is None
    page = (audited("blominmaki") / "report.html").read_text()
    for words in ("P14 draws 15", "P22 draws 13", "P13 never ran", "suction_pressure", "header_pressure"):
        assert words in page


@pytest.mark.slow
def test_kns25s_main_has_18_percent_more_resistance(audited):
    summary = json.loads((audited("throttled-main") / "summary.json").read_text())
    assert summary["main"]["resistance"] == pytest.approx(1.18, abs=0.01)
    assert [name for name, pump in summary["pumps"].items() if pump["condition"]["degraded"]] == ["P3"]


@pytest.fixture
def files(tmp_path):
    (tmp_path / "s.toml").write_text(example_text("underpass"))
    return tmp_path / "s.toml", write_csv(tmp_path / "r.csv", simulated(load_example("underpass"), days=0.1))


@pytest.mark.slow
def test_a_report_needs_nothing_else_and_names_stay_text(files, tmp_path):
    files[0].write_text(example_text("underpass").replace("Underpass drainage", "<script>Дренаж</script> [red] $x^$"))
    done = pumpscope("audit", *files, "--out", tmp_path / "out")
    assert "<script>Дренаж</script> [red] $x^$" in done.stdout
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;script&gt;Дренаж" in page
    assert "<script" not in page and "http" not in page.replace("http-equiv", "")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: "", "empty"),
        (lambda text: text.replace("Level", "Levle"), 'no column "Level"'),
        (lambda text: text.replace(",0.0,", ",zero,", 1), "line 2"),
    ],
)
def test_bad_readings_get_one_message_and_leave_the_last_report(spoil, cause, files, tmp_path):
    (tmp_path / "summary.json").write_text("earlier")
    files[1].write_text(spoil(files[1].read_text()))
    done = pumpscope("audit", *files, "--out", tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert cause in done.stderr and "r.csv" in done.stderr
    assert (tmp_path / "summary.json").read_text() == "earlier"


@pytest.mark.slow
def test_bad_options_are_named(files, tmp_path):
    assert '"docx" is not one of' in pumpscope("audit", *files, "--out", tmp_path, "--format", "docx").stderr
    assert "it is a file" in pumpscope("audit", *files, "--out", files[1], "--format", "json").stderr
    assert "2026-06" in pumpscope("report", files[0], "--data", tmp_path, "--out", tmp_path, "--month", "June").stderr


@pytest.mark.slow
def test_check(files):
    assert pumpscope("check", files[0]).returncode == 0
    files[0].write_text(example_text("underpass").replace("area", "aera").replace("113 m", "113 kW"))
    done = pumpscope("check", files[0])
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 2)


@pytest.mark.slow
def test_a_terminal_that_is_not_unicode(files, tmp_path):
    narrow = {**os.environ, "PYTHONIOENCODING": "ascii"}
    assert pumpscope("audit", *files, "--out", tmp_path, "--format", "json", env=narrow).returncode == 0
