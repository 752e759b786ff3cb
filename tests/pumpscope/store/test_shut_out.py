import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from pumpscope.errors import PumpscopeError
from pumpscope.store import StoreUnavailable
from pumpscope.store.influx_backend.client import InfluxServer

pytestmark = pytest.mark.servers


class Answering(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(self.server.status)
        self.send_header("Location", "/login")
        self.end_headers()
        self.wfile.write(b'{"results": []}')


@pytest.mark.parametrize("status", [301, 302, 307, 401, 403, 404, 405, 407])
def test_a_refusal_is_a_mistake_at_the_start_and_an_outage_later(status):
    with HTTPServer(("127.0.0.1", 0), Answering) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        influx, server.status = InfluxServer(f"http://127.0.0.1:{server.server_port}", "b"), status
        try:
            with pytest.raises(PumpscopeError) as refused:
                influx.find_bucket(create=False)
            assert not isinstance(refused.value, StoreUnavailable)
            server.status = 200
            influx.find_bucket(create=False)
            server.status = status
            with pytest.raises(StoreUnavailable):
                influx.write(["readings value=1 0"])
        finally:
            influx.close()
            server.shutdown()
