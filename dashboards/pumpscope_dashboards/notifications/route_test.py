"""Sending a test on a route."""

import threading
import time
import uuid

from pumpscope.wire.connection import Broker, Connection
from pumpscope_dashboards.notifications.messages import route_test_message
from pumpscope_dashboards.notifications.notifier import sender
from pumpscope_dashboards.notifications.routes import Route

_TIMEOUT = 10.0


def try_route(route: Route, broker: Broker | None) -> str | None:
    """Send a test message on a route. Returns why it failed, or None."""
    if route.mqtt is not None and broker is None:
        return "give --broker to test a route to MQTT"
    message = route_test_message(route.name, route.stations[0] if route.stations else "test")
    return sender(route, lambda topic, payload: broker is not None and _passed_on(broker, topic, payload))(message)


def _passed_on(broker: Broker, topic: str, payload: bytes) -> bool:
    """A broker acknowledges even what its rules make it drop, so the message must be heard to come back."""
    heard = threading.Event()
    connection = Connection(
        broker,
        f"pumpscope-test-{uuid.uuid4().hex[:8]}",
        [(topic, 1)],
        lambda message: heard.set() if message.payload == payload else None,
        lambda: None,
    )
    connection.start()
    try:
        deadline = time.monotonic() + _TIMEOUT
        while not connection.ready and not connection.rejection and time.monotonic() < deadline:
            time.sleep(0.02)
        return connection.publish(topic, payload, 1) and heard.wait(_TIMEOUT)
    finally:
        connection.stop()
