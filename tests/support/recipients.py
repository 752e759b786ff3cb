"""A webhook and a mail server on loopback."""

import json
import threading
import time
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.support.programs import free_port

SECRET = "hunter2-token"


@contextmanager
def webhook():
    """`heard` lists each body that was taken, with the time as `at`. While `status` is not 200, none is."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body, status = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), server.status
            (server.heard if status == 200 else server.refused).append(body | {"at": time.time()})
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.heard, server.refused, server.status = [], [], 200
        server.url = f"json://127.0.0.1:{server.server_port}/{SECRET}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def mail_server():
    """`heard` lists each message."""

    class Handler:
        async def handle_DATA(self, _server, _session, envelope):
            server.heard.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    server = Controller(Handler(), "127.0.0.1", free_port(), ready_timeout=60)
    server.heard = []
    server.url = f"mailto://127.0.0.1:{server.port}?from=pumpscope@example.com&to=duty@example.com&format=text"
    server.start()
    try:
        yield server
    finally:
        server.stop()
