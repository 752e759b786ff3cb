"""A station of many Modbus signals, and a real server whose values keep changing."""

import threading
from contextlib import contextmanager

import numpy as np

from pumpscope.station import parse_station
from pumpscope_edge.simulator.modbus_server import ModbusPlant
from tests.support.programs import free_port

ROLES = {"flow": "L/s", "power": "kW", "current": "A", "suction_pressure": "bar", "discharge_pressure": "bar"}


@contextmanager
def busy_plant(path, pumps, interval):
    """Writes the station file of "north", with five signals a pump, to `path`, and serves it. Yields the port."""
    port = free_port()
    lines = ['id = "north"', 'timezone = "UTC"', "[devices.plc]", 'protocol = "modbus-tcp"', 'host = "127.0.0.1"']
    lines += [f"port = {port}", f'interval = "{interval} s"']
    tags = []
    for pump in range(1, pumps + 1):
        lines.append(f"[pumps.P{pump}.signals]")
        for role, unit in ROLES.items():
            point = f'{{ address = {2 * len(tags)}, type = "float32" }}'
            tags.append(f"P{pump}_{role}")
            lines.append(f'{role} = {{ tag = "{tags[-1]}", unit = "{unit}", modbus = {point} }}')
    path.write_text("\n".join(lines))
    random, stopping = np.random.default_rng(0), threading.Event()

    def stir():
        plant.update(dict(zip(tags, random.uniform(1, 100, len(tags)), strict=True)))

    def keep_stirring():
        while not stopping.wait(interval):
            stir()

    with ModbusPlant(parse_station(path.read_text()), port) as plant:
        stir()
        thread = threading.Thread(target=keep_stirring)
        thread.start()
        try:
            yield port
        finally:
            stopping.set()
            thread.join()
