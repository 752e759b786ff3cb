from itertools import count

import pytest

from pumpscope.store import open_store
from tests.support.influx import Influx

BUCKETS = count()


@pytest.fixture(scope="session")
def influx(tmp_path_factory):
    server = Influx(tmp_path_factory.mktemp("influx"))
    server.start()
    yield server
    server.kill()


@pytest.fixture
def bucket():
    return f"test {next(BUCKETS)}"


@pytest.fixture(params=["sqlite", "influx"])
def where(request, tmp_path, bucket):
    """The arguments of `open_store`."""
    if request.param == "sqlite":
        return (tmp_path / "data",)
    return tmp_path / "data", request.getfixturevalue("influx").url, bucket


@pytest.fixture
def store(where):
    with open_store(*where) as opened:
        yield opened
