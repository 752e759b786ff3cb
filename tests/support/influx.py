"""A real InfluxDB on loopback."""

import json
import subprocess
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlencode
from urllib.request import ProxyHandler, build_opener

from tests.support.programs import free_port, listening, require, wait_until

CONFIG = """
reporting-enabled = false
reporting-disabled = true
bind-address = "127.0.0.1:{backup_port}"
[meta]
dir = "{folder}/meta"
[data]
dir = "{folder}/data"
wal-dir = "{folder}/wal"
query-log-enabled = false
[monitor]
store-enabled = false
[http]
bind-address = "127.0.0.1:{port}"
log-enabled = false
{http}
"""


class Influx:
    """It keeps its address and its data over a stop or a kill. `http` adds lines to that section of its settings."""

    def __init__(self, folder, http=""):
        self.program = require("influxd")
        self.folder, self.http = folder, http
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.process = None

    def start(self):
        if self.process is not None:
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        config, log = self.folder / "influxdb.conf", self.folder / "influxd.log"
        config.write_text(CONFIG.format(folder=self.folder, port=self.port, backup_port=free_port(), http=self.http))
        with log.open("ab") as output:
            self.process = subprocess.Popen([self.program, "run", "-config", config], stdout=output, stderr=output)
        wait_until(lambda: self.process.poll() is not None or listening(self.port), "influxd")
        assert self.process.poll() is None, log.read_text()

    def stop(self):
        if self.process is not None:
            self.process.terminate()
            try:
                self.process.wait(20)
            except subprocess.TimeoutExpired:
                self.kill()
            self.process = None

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None

    def query(self, bucket, text):
        """The series that one InfluxQL statement gives, asked for as Grafana does."""
        form = urlencode({"db": bucket, "q": text, "epoch": "ms"}).encode()
        with build_opener(ProxyHandler({})).open(f"{self.url}/query", form) as reply:
            (result,) = json.load(reply)["results"]
        assert "error" not in result, result["error"]
        return result.get("series", [])

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop()


@contextmanager
def as_version(influx, version):
    """The address of a proxy that gives `version`, and answers a DELETE as version 2 does: 200, with no body."""

    class Proxy(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            with closing(HTTPConnection("127.0.0.1", influx.port)) as link:
                link.request(self.command, self.path, body, {**self.headers, "Accept-Encoding": "identity"})
                reply = link.getresponse()
                answer = reply.read()
            if self.path.startswith("/query") and b'"error"' not in answer:
                statements = parse_qs(body.decode())["q"][0].split(";")
                answer = b"" if all(one.startswith("DELETE") for one in statements) else answer
            self.send_response(reply.status)
            self.send_header("Content-Length", str(len(answer)))
            self.send_header("X-Influxdb-Version", version)
            self.end_headers()
            self.wfile.write(answer)

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_port}"
        finally:
            proxy.shutdown()
