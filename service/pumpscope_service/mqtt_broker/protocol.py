"""The duties of an MQTT 3.1.1 server that amqtt leaves undone: keep-alive, takeover, and vetting a CONNECT.

amqtt routes the messages. It is handed a connection only once that is admitted, and then whole packets only.
"""

import asyncio
import io
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from amqtt.adapters import BufferReader, StreamWriterAdapter
from amqtt.broker import Broker as Amqtt
from amqtt.mqtt.connect import ConnectPacket

from pumpscope_service.mqtt_broker.access import Access

CONNECT_TIMEOUT = 10.0
"""Seconds in which a new connection must send its CONNECT."""
UNSUPPORTED_VERSION, UNAVAILABLE, NOT_AUTHORISED = 1, 3, 5
"""Return codes of a CONNACK."""

_CONNECT, _DISCONNECT = 0x10, 0xE0
_VERSION_311 = b"\x00\x04MQTT\x04"
_LARGEST_CONNECT, _LARGEST_PACKET = 400_000, 16 << 20
_POLL = 0.005
"""Seconds between two looks at whether an ending connection's messages have been routed."""


def connack(code: int) -> bytes:
    return bytes([0x20, 2, 0, code])


class _Client:
    """One connection, with the `read` that amqtt expects of a stream."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self.writer = reader, writer
        self._received, self.packet = bytearray(), io.BytesIO()
        self.timeout: float | None = None
        """Seconds of silence after which the connection counts as lost."""
        self.session: Any = None
        self.ended = asyncio.Event()

    async def next_packet(self, largest: int) -> tuple[bytes, bytes]:
        """The fixed header and the rest. Raises OSError if the client is gone, silent, or breaks the framing."""
        length = 0
        for place in range(1, 5):
            await self._fill(place + 1)
            length |= (self._received[place] & 0x7F) << 7 * (place - 1)
            if self._received[place] < 0x80:
                break
        if self._received[place] >= 0x80 or length > largest:
            raise ConnectionError("the packet is too large")
        await self._fill(end := place + 1 + length)
        header, rest = bytes(self._received[: place + 1]), bytes(self._received[place + 1 : end])
        del self._received[:end]
        return header, rest

    async def read(self, n: int = -1) -> bytes:
        if (data := self.packet.read(n)) or n == 0:
            return data
        try:
            packet = b"".join(await self.next_packet(_LARGEST_PACKET))
        except OSError:
            packet = b""
            self.drop()
        if not packet or packet[0] == _DISCONNECT:
            await self._deliver_last_messages()
        if not packet:
            raise ConnectionResetError
        self.packet = io.BytesIO(packet)
        return self.packet.read(n)

    def drop(self) -> None:
        self.writer.transport.abort()

    async def _fill(self, size: int) -> None:
        while len(self._received) < size:
            async with asyncio.timeout(self.timeout):
                data = await self._reader.read(1 << 16)
            if not data:
                raise ConnectionResetError
            self._received += data

    async def _deliver_last_messages(self) -> None:
        """amqtt discards what it has read and not yet routed when a connection ends."""
        await asyncio.sleep(_POLL)
        while self.session and not self.session.delivered_message_queue.empty():
            await asyncio.sleep(_POLL)
        # The last message has left the queue, but the will would go first if amqtt learnt of both at once.
        await asyncio.sleep(_POLL)


class Server(Amqtt):  # type: ignore[misc]
    """amqtt's plugins are built from plain settings and see neither wills nor retained messages, hence a subclass.

    `refused` is called with a client's address and the reason.
    """

    def __init__(self, access: Access | None, refused: Callable[[str, str], None]) -> None:
        super().__init__({"listeners": {"default": {"type": "external"}}, "plugins": {}})
        self.access, self._refused = access, refused
        self._clients: dict[str, _Client] = {}

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, address: str) -> None:
        """Serve one connection to its end."""
        client = _Client(reader, writer)
        if (connect := await self._admit(client, address)) is None:
            return
        # MQTT-3.1.4-2. The old connection's will goes out before the new one can publish anything.
        while old := self._clients.get(connect.client_id):
            old.drop()
            await old.ended.wait()
        self._clients[connect.client_id] = client
        # MQTT-3.1.2-24
        client.timeout = 1.5 * connect.keep_alive or None
        try:
            if known := self._sessions.get(connect.client_id):
                known[0].will_retain = connect.will_retain_flag
            await self.external_connected(client, StreamWriterAdapter(writer), "default")
        finally:
            try:
                if client.session and client.session.clean_session:
                    await self._delete_session(client.session.client_id)
            finally:
                del self._clients[connect.client_id]
                client.ended.set()

    async def _admit(self, client: _Client, address: str) -> Any:
        """The client's CONNECT, or None if it is refused. A refused client must not disturb the session of its id."""
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT):
                header, rest = await client.next_packet(_LARGEST_CONNECT)
        except TimeoutError:
            self._refused(address, f"it sent no CONNECT within {CONNECT_TIMEOUT:g} s")
            return None
        connect = None
        if header[0] == _CONNECT and not rest.startswith(_VERSION_311):
            client.writer.write(connack(UNSUPPORTED_VERSION))
            self._refused(address, "it asks for another version than MQTT 3.1.1; set it to that, or use Mosquitto")
            return None
        with suppress(Exception):
            connect = await ConnectPacket.from_stream(BufferReader(header + rest))
        if connect is None:
            self._refused(address, "it did not begin with a valid CONNECT")
        elif self.access and not (
            self.access.admits(connect.username, connect.password)
            and (not connect.will_flag or self.access.may_write(connect.username, connect.will_topic or ""))
        ):
            client.writer.write(connack(NOT_AUTHORISED))
            self._refused(address, "its user, its password or the topic of its will is not allowed")
            return None
        client.packet = io.BytesIO(header + rest)
        return connect

    async def _authenticate(self, _session: Any, _listener: object) -> bool:
        return True  # `_admit` has done it.

    async def _initialize_client_session(self, reader: _Client, *others: Any) -> Any:
        handler, reader.session = await super()._initialize_client_session(reader, *others)
        # amqtt's own timer ends no connection, and would cancel a read halfway.
        reader.session.keep_alive = 0
        return handler, reader.session

    async def _client_message_loop(self, session: Any, handler: Any) -> None:
        await super()._client_message_loop(session, handler)
        if session.transitions.is_connected():
            # amqtt leaves its loop on a forbidden topic, with the session still connected and the will unsent.
            lost = asyncio.get_running_loop().create_future()
            lost.set_result(None)
            await self._handle_disconnect(session, handler, lost)

    async def _stop_handler(self, handler: Any) -> None:
        # amqtt would wait without end for a dead peer to take what is still to be sent.
        if handler.reader:
            handler.reader.drop()
        await super()._stop_handler(handler)

    async def _topic_filtering(self, session: Any, topic: str, action: str) -> bool:
        if self.access is None or action == "subscribe":
            return True
        return (self.access.may_write if action == "publish" else self.access.may_read)(session.username, topic)

    async def _publish_retained_messages_for_subscription(self, subscription: tuple[str, int], session: Any) -> None:
        # Left alone, amqtt gives each newcomer the retained messages of everyone's subscriptions.
        subscribed = any(other is session for other, _ in self._subscriptions.get(subscription[0], ()))
        if subscribed and await self._topic_filtering(session, subscription[0], "receive"):
            await super()._publish_retained_messages_for_subscription(subscription, session)
