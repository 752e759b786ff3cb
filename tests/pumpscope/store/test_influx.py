"""What is particular to InfluxDB."""

import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from pumpscope.errors import PumpscopeError
from pumpscope.readings import DAY, HOUR, MINUTE
from pumpscope.store import StoreUnavailable, open_store
from pumpscope.store.influx_backend.client import InfluxServer
from tests.support.influx import Influx, as_version
from tests.support.programs import free_port, require
from tests.support.stored import ALWAYS, JUNE, plain, series, table

ONE = {"s": {"x": series({JUNE: 1})}}
CRASH = """
import os, pathlib, sys
from pumpscope.readings import Series
from pumpscope.store import open_store
from pumpscope.store.influx_server import InfluxServer
store, write = open_store(pathlib.Path(sys.argv[1]), *sys.argv[2:]), InfluxServer.write
def crash(server, lines):
    store.settle("s", store.changes("s"))
    write(server, lines)
    os._exit(9)
InfluxServer.write = crash
store.write({"s": {"x": Series.of([5], [1])}})
"""


@contextmanager
def answering(status, body):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body.replace("ECHO", self.headers["Authorization"]).encode())

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@pytest.mark.servers
def test_grafana_s_queries_see_the_plain_schema(tmp_path, influx, bucket):
    def ask(query):
        return influx.query(bucket, query)[0]["values"]

    times = [JUNE, JUNE + 15 * MINUTE, JUNE + HOUR]
    with open_store(tmp_path, influx.url, bucket) as store:
        store.write({"s": {"Поток 1, %": series(dict(zip(times, (1, 2, None), strict=True)))}})
        store.write_results("s", JUNE, JUNE + DAY, {"P 1": table([JUNE + 5, *times[1:]], energy_kwh=[9, 9, 9])})
        store.write_results("s", JUNE, JUNE + DAY, {"P 1": table(times, energy_kwh=[1, 2, None])})
        store.maintain(JUNE + DAY)
    hours = f"time >= {JUNE}ms AND time < {JUNE + 2 * HOUR}ms GROUP BY time(1h)"
    assert ask(f"""SELECT SUM("energy_kwh") FROM results WHERE station = 's' AND pump = 'P 1' AND {hours}""") == [
        [JUNE, 3],
        [JUNE + HOUR, None],
    ]
    tag = """station = 's' AND "tag" = 'Поток 1, %'"""
    assert ask(f'SELECT "value" FROM readings WHERE {tag}') == [[times[0], 1], [times[1], 2]]
    assert ask(f'SELECT "mean", "min", "max" FROM rollups WHERE {tag}') == [[JUNE, 1.5, 1, 2]]


@pytest.mark.servers
def test_live_cycles_delete_nothing(tmp_path, influx, bucket, monkeypatch):
    asked, stream = [], InfluxServer.stream
    monkeypatch.setattr(InfluxServer, "stream", lambda self, *texts: asked.extend(texts) or stream(self, *texts))
    with open_store(tmp_path, influx.url, bucket) as store:
        for count in range(1, 6):
            store.write_results("s", 0, 9, {"P1": table(range(count), a=[count] * count, b=[None] * count)})
        assert store.read_results("s", 0, 9)["P1"]["a"].tolist() == [5] * 5
    assert {text.split()[0] for text in asked} == {"SELECT", "CREATE"}


@pytest.mark.servers
def test_a_crash_after_the_write_keeps_the_change_even_if_it_was_settled_meanwhile(tmp_path, influx, bucket):
    assert subprocess.run([sys.executable, "-c", CRASH, tmp_path, influx.url, bucket]).returncode == 9
    with open_store(tmp_path, influx.url, bucket) as store:
        assert plain(store.read("s", *ALWAYS)) == {"x": {5: 1}}
        assert [(change.start, change.end) for change in store.changes("s")] == [(5, 6)]


@pytest.mark.servers
def test_a_folder_is_held_to_its_kind_of_store(tmp_path, influx, bucket):
    with pytest.raises(StoreUnavailable, match="cannot be reached: Connection refused"):
        open_store(tmp_path / "a", f"http://127.0.0.1:{free_port()}")
    open_store(tmp_path / "a").close()
    with pytest.raises(PumpscopeError, match="readings are in SQLite; leave out --influx"):
        open_store(tmp_path / "a", influx.url, bucket)
    with open_store(tmp_path / "b", influx.url, bucket) as store:
        store.write(ONE)
    for options in ((), (influx.url, "other")):
        with pytest.raises(PumpscopeError, match=f"readings are in InfluxDB; give --influx {influx.url} --bucket test"):
            open_store(tmp_path / "b", *options)
    with open_store(tmp_path / "b", influx.url + "/") as store:
        assert store.span("s") == (JUNE, JUNE)


@pytest.mark.servers
def test_an_outage_is_unavailability_and_loses_nothing(tmp_path):
    with Influx(tmp_path / "influx") as server, open_store(tmp_path / "data", server.url) as store:
        store.write(ONE)
        server.kill()
        for call in (lambda: store.write({"s": {"x": series({1: 2})}}), lambda: store.span("s"), store.maintain):
            with pytest.raises(StoreUnavailable, match=server.url):
                call()
        server.start()
        assert plain(store.read("s", *ALWAYS)) == {"x": {JUNE: 1}}


@pytest.mark.servers
@pytest.mark.parametrize(
    ("status", "body"),
    [(500, '{"error": "ECHO"}'), (503, "busy"), (429, ""), (200, "<html>"), (200, '{"results": [{"partial": true}]}')],
)
def test_a_failing_server_is_never_taken_for_an_empty_or_willing_one(monkeypatch, status, body):
    monkeypatch.setenv("PUMPSCOPE_INFLUX_TOKEN", "hush")
    with answering(status, body) as url:
        server = InfluxServer(url, "b")
        for call in (lambda: server.write(["m v=1"]), lambda: server.query("SELECT v FROM m")):
            with pytest.raises(StoreUnavailable) as failure:
                call()
            assert "hush" not in str(failure.value)


@pytest.mark.parametrize("url", ["localhost:8086", "http://me:hush@127.0.0.1:1", "http://127.0.0.1:hush"])
def test_a_faulty_address_is_refused_and_not_repeated(tmp_path, url):
    with pytest.raises(PumpscopeError, match=r"^--influx: ") as failure:
        open_store(tmp_path, url)
    assert "hush" not in str(failure.value)


@pytest.mark.servers
def test_tls_and_credentials(tmp_path, monkeypatch, caplog):
    def refusal(match):
        with pytest.raises(PumpscopeError, match=match) as failure:
            open_store(tmp_path / "data", url)
        assert not isinstance(failure.value, StoreUnavailable)
        assert "hush" not in str(failure.value) + caplog.text

    caplog.set_level("DEBUG")
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=influx -addext subjectAltName=IP:127.0.0.1"
    command = [require("openssl"), *request.split(), "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    http = (
        f'auth-enabled = true\nhttps-enabled = true\nhttps-certificate = "{certificate}"\nhttps-private-key = "{key}"'
    )
    with Influx(tmp_path / "influx", http) as server:
        url = server.url.replace("http", "https")
        refusal("certificate is not trusted")
        monkeypatch.setenv("PUMPSCOPE_INFLUX_CA_FILE", str(certificate))
        InfluxServer(url, "any").query("CREATE USER admin WITH PASSWORD 'hush: é' WITH ALL PRIVILEGES")
        refusal("refuses access")
        monkeypatch.setenv("PUMPSCOPE_INFLUX_USER", "admin")
        monkeypatch.setenv("PUMPSCOPE_INFLUX_PASSWORD", "hush")
        refusal("refuses access")
        monkeypatch.setenv("PUMPSCOPE_INFLUX_PASSWORD", "hush: é")
        with open_store(tmp_path / "data", url) as store:
            store.write(ONE)
            assert store.span("s") == (JUNE, JUNE)


@pytest.mark.servers
def test_a_server_that_takes_only_small_bodies_gets_all_in_parts(tmp_path):
    sent = {JUNE + number: number for number in range(12_000)}
    with Influx(tmp_path / "influx", "max-body-size = 30000") as small, open_store(tmp_path, small.url) as store:
        store.write({"s": {"x": series(sent)}})
        assert small.query("pumpscope", 'SELECT count("value"), sum("value") FROM "readings"')[0]["values"] == [
            [0, 12_000, 11_999 * 6_000]
        ]
        with pytest.raises(PumpscopeError, match="413"):
            store.write({"s": {"x" * 40_000: series({JUNE: 1})}})


@pytest.mark.servers
@pytest.mark.parametrize("version", ["3.4.1", "v3.0.0"])
def test_version_3_is_refused_at_the_start_and_not_waited_for(tmp_path, influx, version):
    with as_version(influx, version) as url, pytest.raises(PumpscopeError, match="use version 1 or 2") as refusal:
        open_store(tmp_path, url)
    assert not isinstance(refusal.value, StoreUnavailable)


@pytest.mark.servers
def test_an_empty_answer_is_success_only_for_a_delete():
    with answering(200, "") as url:
        assert InfluxServer(url, "b").query("DELETE FROM m") == []
        with pytest.raises(StoreUnavailable):
            InfluxServer(url, "b").query("DELETE FROM m", "SELECT v FROM m")
