"""Stations with devices, and real pymodbus servers for them."""

import asyncio
import math
import os
import select
import threading
import tty
from contextlib import ExitStack, closing, contextmanager

from pymodbus.simulator import DataType, SimData, SimDevice

from pumpscope.station import build_station
from pumpscope_edge.drivers import open_sources


def station_with(devices, points, kind="modbus"):
    """Each point is a pump's flow, with the pump's id as its tag."""
    pumps = {tag: {"signals": {"flow": {"tag": tag, "unit": "L/s", kind: point}}} for tag, point in points.items()}
    return build_station({"id": "s", "timezone": "UTC", "devices": devices, "pumps": pumps})


@contextmanager
def sources_of(station):
    with ExitStack() as stack:
        yield [stack.enter_context(closing(source)) for source in open_sources(station)]


def values(source):
    """One poll, with a bad sample's problem in place of its value."""
    samples = source.poll()
    assert all(math.isnan(sample.value) == bool(sample.problem) for sample in samples)
    return {sample.tag: sample.problem or sample.value for sample in samples}


@contextmanager
def event_loop():
    """A function that runs a coroutine on a loop in another thread."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield lambda work: asyncio.run_coroutine_threadsafe(work, loop).result(60)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def unit(number, holding, inputs=(0,), coils=(False,), discretes=(False,), action=None):
    """`holding` gives runs of registers by their first address. No others exist."""
    bits = [[SimData(0, values=list(given), datatype=DataType.BITS)] for given in (coils, discretes)]
    words = [
        [SimData(at, values=list(run), datatype=DataType.REGISTERS) for at, run in runs.items()]
        for runs in (holding, {0: inputs})
    ]
    return SimDevice(number, (*bits, *words), action=action)


@contextmanager
def modbus_server(kind, units, **options):
    """Yields the list of requests so far, each as unit, function, address and count."""
    requests = []

    def trace(sending, pdu):
        if not sending:
            requests.append((pdu.dev_id, pdu.function_code, pdu.address, pdu.count))
        return pdu

    async def start():
        server = kind(units, trace_pdu=trace, **options)
        await server.serve_forever(background=True)
        return server

    with event_loop() as run:
        server = run(start())
        try:
            yield requests
        finally:
            run(server.shutdown())


@contextmanager
def serial_cable(carries=lambda request: True):
    """The paths of two pseudo-terminals, joined. What is sent into the first must pass `carries`."""
    (near, near_end), (far, far_end) = os.openpty(), os.openpty()
    tty.setraw(near_end)
    tty.setraw(far_end)
    cut = threading.Event()

    def relay():
        while not cut.is_set():
            for end in select.select([near, far], [], [], 0.02)[0]:
                data = os.read(end, 4096)
                if end == far or carries(data):
                    os.write(near if end == far else far, data)

    thread = threading.Thread(target=relay, daemon=True)
    thread.start()
    try:
        yield os.ttyname(near_end), os.ttyname(far_end)
    finally:
        cut.set()
        thread.join()
        for end in (near, near_end, far, far_end):
            os.close(end)
