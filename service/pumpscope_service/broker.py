"""The embedded MQTT broker, amqtt, on a thread of its own."""

import asyncio
import logging
import secrets
import ssl
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from amqtt.broker import Broker as Amqtt

from pumpscope.errors import PumpscopeError
from pumpscope.station import Station
from pumpscope.wire.connection import Broker, TlsFiles
from pumpscope_service.broker_access import SERVICE_USER, USERS_SECRET, Access
from pumpscope_service.ports import LOOPBACK, is_loopback, listen
from pumpscope_service.settings import EmbeddedSettings

log = logging.getLogger(__name__)


class _Guarded(Amqtt):  # type: ignore[misc]
    """amqtt's plugins are built from plain settings and see neither wills nor retained messages, hence a subclass."""

    def __init__(self, access: Access | None) -> None:
        super().__init__({"listeners": {"default": {"type": "external"}}, "plugins": {}})
        self._access = access

    async def _authenticate(self, session: Any, _listener: object) -> bool:
        if self._access is None:
            return True
        return self._access.admits(session.username, session.password) and (
            not session.will_flag or self._access.may_write(session.username, session.will_topic)
        )

    async def _topic_filtering(self, session: Any, topic: str, action: str) -> bool:
        if self._access is None or action == "subscribe":
            return True
        return (self._access.may_write if action == "publish" else self._access.may_read)(session.username, topic)

    async def _publish_retained_messages_for_subscription(self, subscription: tuple[str, int], session: Any) -> None:
        # Left alone, amqtt gives each newcomer the retained messages of everyone's subscriptions.
        subscribed = any(other is session for other, _ in self._subscriptions.get(subscription[0], ()))
        if subscribed and await self._topic_filtering(session, subscription[0], "receive"):
            await super()._publish_retained_messages_for_subscription(subscription, session)


class EmbeddedBroker:
    """Takes its port when made, and serves between `start` and `stop`."""

    def __init__(self, settings: EmbeddedSettings, stations: Sequence[Station]) -> None:
        local = is_loopback(settings.host)
        if not local and not settings.passwords:
            raise PumpscopeError(
                f"--mqtt-host {settings.host}: other machines could write any station; "
                f"set {USERS_SECRET}_FILE to a file with a line station-id:password for each"
            )
        tls = settings.tls.context(ssl.Purpose.CLIENT_AUTH) if settings.tls else None
        own_password = secrets.token_urlsafe()
        self._access = None
        if settings.passwords is not None:
            self._access = Access.of(stations, {**settings.passwords, SERVICE_USER: own_password})
        self._listeners = [(listen(settings.host, settings.port, "--mqtt-port"), tls)]
        self.address = Broker(settings.host, self._listeners[0][0].getsockname()[1], TlsFiles() if tls else None)
        """Where agents connect."""
        if tls or settings.host != LOOPBACK:
            self._listeners.append((listen(LOOPBACK, 0, "--mqtt-port"), None))
        self.own_login = Broker(LOOPBACK, self._listeners[-1][0].getsockname()[1], None, SERVICE_USER, own_password)
        if not local and not tls:
            log.warning("passwords and readings cross the network unencrypted; add --mqtt-cert and --mqtt-key")
        self._loop: asyncio.AbstractEventLoop | None = None
        self._started, self._stopping = threading.Event(), asyncio.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), name="broker", daemon=True)

    def start(self) -> None:
        # amqtt logs a traceback for every client that goes away.
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._thread.start()
        self._started.wait()

    def stop(self) -> None:
        if self._loop:
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join(2)
        for listener, _ in self._listeners:
            listener.close()

    async def _serve(self) -> None:
        writers: set[asyncio.StreamWriter] = set()

        async def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            writers.add(writer)
            try:
                with suppress(asyncio.CancelledError):
                    await broker.stream_connected(reader, writer, "default")
            finally:
                writers.discard(writer)
                writer.close()

        try:
            loop = asyncio.get_running_loop()
            loop.set_exception_handler(lambda _, context: log.debug("broker: %s", context))
            broker = _Guarded(self._access)
            await broker.start()
            servers = [await asyncio.start_server(connected, sock=sock, ssl=tls) for sock, tls in self._listeners]
            self._loop = loop
        finally:
            self._started.set()
        await self._stopping.wait()
        for server in servers:
            server.close()
        with suppress(Exception):
            await asyncio.wait_for(broker.shutdown(), 1)
        for writer in list(writers):
            writer.transport.abort()
