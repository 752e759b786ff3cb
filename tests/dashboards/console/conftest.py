from contextlib import ExitStack

import pytest

from tests.dashboards.console.plants import console_over, throttled
from tests.support.browser import chromium


@pytest.fixture
def open_console(tmp_path):
    with ExitStack() as opened:
        yield lambda *stations, guard=None: opened.enter_context(console_over(tmp_path / "data", stations, guard))


@pytest.fixture
def console(open_console):
    return open_console(throttled())


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched
