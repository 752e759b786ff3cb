"""Polling one Modbus device, in as few requests as it allows."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from pumpscope.station.devices import Device, ModbusPoint
from pumpscope_edge.drivers.modbus_line import Line, Refusal, Silence
from pumpscope_edge.drivers.registers import decode
from pumpscope_edge.source import Sample

Request: TypeAlias = list[tuple[str, ModbusPoint]]
"""Tags and their points, of one table, by address."""

# The exceptions that one register can bring upon a whole request.
_MAY_BE_ONE_REGISTER = (2, 3, 4)
_REPLAN_SECONDS = 600
_TIMEOUTS_OF_REST = 10


class ModbusSource:
    def __init__(self, name: str, device: Device, points: Mapping[str, ModbusPoint], line: Line) -> None:
        self.name, self.interval = name, device.interval
        self._device, self._points, self._line = device, points, line
        self._requests: list[Request] = []
        self._replan_at = self._quiet_until = self._resting_until = -math.inf
        self._silence = ""

    def poll(self) -> Sequence[Sample]:
        now = time.monotonic()
        if now < self._resting_until:
            return _bad(self._points, self._silence)
        time.sleep(max(self._quiet_until - now, 0))
        if now >= self._replan_at:
            self._requests, self._replan_at = _plan(self._points, self._device), now + _REPLAN_SECONDS
        samples: dict[str, Sample] = {}
        try:
            self._read_into(samples)
            self._silence = ""
        except Silence as silence:
            self._rest()
            self._silence = str(silence)
        return [samples.get(tag) or Sample(tag, math.nan, problem=self._silence) for tag in self._points]

    def close(self) -> None:
        self._line.close()

    def _read_into(self, samples: dict[str, Sample]) -> None:
        """A refused request is halved until the fault lies with one address, and stays so for the next polls."""
        at = 0
        while at < len(self._requests):
            request = self._requests[at]
            first, end = request[0][1], max(point.end for _, point in request)
            try:
                words = self._line.read(self._device.unit_id, first.table, first.address, end - first.address)
                found = [decode(tag, p, words[p.address - first.address : p.end - first.address]) for tag, p in request]
            except Refusal as refusal:
                if refusal.code in _MAY_BE_ONE_REGISTER and len(request) > 1:
                    self._requests[at : at + 1] = request[: len(request) // 2], request[len(request) // 2 :]
                    continue
                found = _bad((tag for tag, _ in request), f"{first.table} {first.address}: {refusal}")
            samples |= {sample.tag: sample for sample in found}
            at += 1

    def _rest(self) -> None:
        """RTU answers carry no request number, so a late one is given time to pass before the next request.

        A device that stays silent would hold a shared line for a whole timeout on every poll, so it rests longer.
        """
        if self._device.protocol == "modbus-rtu":
            self._quiet_until = time.monotonic() + self._line.timeout
        if self._silence and self._line.shared:
            self._resting_until = time.monotonic() + _TIMEOUTS_OF_REST * self._line.timeout


def _bad(tags: Iterable[str], problem: str) -> list[Sample]:
    return [Sample(tag, math.nan, problem=problem) for tag in tags]


def _plan(points: Mapping[str, ModbusPoint], device: Device) -> list[Request]:
    requests: list[Request] = []
    for tag, point in sorted(points.items(), key=lambda item: (item[1].table, item[1].address)):
        if requests and _fits(requests[-1], point, device):
            requests[-1].append((tag, point))
        else:
            requests.append([(tag, point)])
    return requests


def _fits(request: Request, point: ModbusPoint, device: Device) -> bool:
    first = request[0][1]
    most = device.max_registers if point.in_registers else 16 * device.max_registers
    near = point.address - max(other.end for _, other in request) <= device.max_gap
    return point.table == first.table and near and point.end - first.address <= most
