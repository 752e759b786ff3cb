from itertools import count

import pytest

from pumpscope.store import open_store
from tests.support.influx import Influx, as_version

BUCKETS = count()


@pytest.fixture(scope="session")
def influx(tmp_path_factory):
    server = Influx(tmp_path_factory.mktemp("influx"))
    server.start()
    yield server
    server.kill()


@pytest.fixture(scope="session")
def influx_2(influx):
    with as_version(influx, "v2.9.1") as url:
        yield url


@pytest.fixture
def bucket():
    return f"test {next(BUCKETS)}"


@pytest.fixture(params=["sqlite", *(pytest.param(kind, marks=pytest.mark.servers) for kind in ("influx", "influx 2"))])
def where(request, tmp_path, bucket):
    """The arguments of `open_store`."""
    if request.param == "sqlite":
        return (tmp_path / "data",)
    if request.param == "influx 2":
        return tmp_path / "data", request.getfixturevalue("influx_2"), bucket
    return tmp_path / "data", request.getfixturevalue("influx").url, bucket


@pytest.fixture
def store(where):
    with open_store(*where) as opened:
        yield opened
