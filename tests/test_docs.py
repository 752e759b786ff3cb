"""The commands, scripts and links of the README and of docs/."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from pumpscope.alarms import AlarmBook
from pumpscope.examples import example_text
from pumpscope_edge.simulator.scenarios import simulation_of
from pumpscope_service.cli import app
from tests.support.audits import write_csv
from tests.support.stations import millis

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEED_A_NETWORK = ("serve", "edge", "demo", "simulate", "alarms test", "grafana push")
"""These, and any that name an address, would use fixed ports or other hosts, so only their options are checked."""


def commands(page):
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    return [shlex.split(line, comments=True) for line in re.findall(r"(?m)^ *(?:\w+=\S+ )*pumpscope (.+)$", text)]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


def run(words):
    done = CliRunner().invoke(app, words, env={"PUMPSCOPE_USER_PASSWORD": "a long enough password"})
    assert done.exit_code == 0, (words, done.exception, done.output)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """The files that the pages speak of: a station called north, its exports of May and June, and a store of them."""
    folder = tmp_path_factory.mktemp("desk")
    shutil.copytree(ROOT / "pumpscope" / "examples", folder / "pumpscope" / "examples")
    (folder / "stations").mkdir()
    for name in ("station.toml", "stations/north.toml"):
        (folder / name).write_text(example_text("riverside").replace('"riverside"', '"north"').replace("FT11", "FT101"))
    may, june, july = (millis(f"2026-{day}T00:00+02:00") for day in ("05-29", "06-01", "06-22"))
    given = {
        tag.replace("FT11", "FT101"): series
        for tag, series in simulation_of("riverside", may, july).run(july, 300).items()
    }
    write_csv(folder / "june.csv", {tag: series.between(june, july) for tag, series in given.items()})
    earlier = write_csv(folder / "may.csv", {tag: series.between(may, june) for tag, series in given.items()})
    pd.read_csv(earlier).to_excel(folder / "may.xlsx", index=False)
    run(["import", str(folder / "station.toml"), str(folder / "june.csv"), "--data", str(folder / "data")])
    return folder


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page) or blocks(page, "python")], ids=lambda page: page.name
)
def test_a_pages_commands_run_in_turn(page, desk, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(desk, tmp_path / "desk"))
    with AlarmBook(Path("data")) as book:
        an_alarm = book.active()[0].id
    for words in commands(page):
        words = [str(path) for word in words for path in (Path().glob(word) if "*" in word else [word])]
        words = [an_alarm if re.fullmatch("[0-9a-f]{12}", word) else word for word in words]
        if " ".join(words).startswith(NEED_A_NETWORK) or any("://" in word for word in words):
            command = typer.main.get_command(app)
            while hasattr(command, "commands"):
                command = command.commands[words.pop(0)]
            command.make_context("pumpscope", words)
        elif words[0] == "init" and Path(words[-1]).exists():
            # The reader would now complete the draft. The finished file stands in for that.
            run([*words[:-1], "draft.toml"])
        else:
            run(words)
    for script in blocks(page, "python"):
        exec(script, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere_and_its_toml_parses(page):
    for block in blocks(page, "toml"):
        assert tomllib.loads(block)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.+)$", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], file


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
