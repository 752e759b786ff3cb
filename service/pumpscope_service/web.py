"""The HTTP server, on a thread of its own."""

import threading

import uvicorn
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from pumpscope_service.ports import LOOPBACK, listen

_HEALTH_PATHS = ("/healthz", "/metrics")


class Web:
    """Health is served from the start, so that it can tell of a store that is down; `console` once it is set."""

    def __init__(self, port: int, health: ASGIApp) -> None:
        self._listener, self._health = listen(LOOPBACK, port, "--port"), health
        self.port: int = self._listener.getsockname()[1]
        self.console: ASGIApp = PlainTextResponse("Pumpscope is starting; /healthz says what it waits for.", 503)
        config = uvicorn.Config(
            self._route,
            interface="asgi3",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([self._listener],), name="web", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join(2)
        self._listener.close()

    async def _route(self, scope: Scope, receive: Receive, send: Send) -> None:
        await (self._health if scope["path"] in _HEALTH_PATHS else self.console)(scope, receive, send)
