"""A real InfluxDB on loopback."""

import json
import subprocess
from urllib.parse import urlencode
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
