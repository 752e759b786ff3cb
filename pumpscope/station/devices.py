"""Devices, and the sources of signals, assembled from the modules in `protocols`.

`Device` has the keys of every polled protocol, and `SignalSources` a table for every protocol. Both are generated.
Type checkers cannot follow that, so they are shown the built-in protocols' keys. A new protocol need not be listed
there: its checks and its driver are typed by its own classes.
"""

import pkgutil
from collections import Counter
from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

from pydantic import create_model

from pumpscope.station import protocols
from pumpscope.station.fields import Section
from pumpscope.station.protocols import DeviceKeys, PolledPoint, PolledProtocol, PushedProtocol

_FOUND = {
    module.name: import_module(f"{protocols.__name__}.{module.name}").PROTOCOL
    for module in pkgutil.iter_modules(protocols.__path__)
}
POLLED: dict[str, PolledProtocol[Any, Any]] = {
    key: one for key, one in _FOUND.items() if isinstance(one, PolledProtocol)
}
PUSHED: dict[str, PushedProtocol[Any]] = {key: one for key, one in _FOUND.items() if isinstance(one, PushedProtocol)}
PROTOCOLS: dict[str, PolledProtocol[Any, Any] | PushedProtocol[Any]] = {**POLLED, **PUSHED}
"""Every protocol, by the key of its table on a signal."""
_BY_VARIANT = {variant: protocol for protocol in POLLED.values() for variant in protocol.variants}


def _combined_device_keys() -> type[DeviceKeys]:
    """One model with the keys of all polled protocols, in their order. Pydantic lists the last base's fields first."""
    bases = tuple(protocol.device for protocol in reversed(POLLED.values()))
    classes = {parent for base in bases for parent in base.__mro__ if issubclass(parent, DeviceKeys)}
    declared = Counter(key for one in classes for key in one.model_fields if key in one.__annotations__)
    if twice := [key for key, count in declared.items() if count > 1]:
        raise TypeError(f"two protocols declare the device key {twice[0]}; rename it, or share it in a base class")
    variants: Any = Literal[tuple(_BY_VARIANT)]
    return create_model("_AllDeviceKeys", __base__=bases, protocol=(variants, ...))


if TYPE_CHECKING:
    from pumpscope.station.protocols import modbus as _modbus
    from pumpscope.station.protocols import mqtt as _mqtt
    from pumpscope.station.protocols import opcua as _opcua

    class _AllDeviceKeys(_opcua.OpcUaKeys, _modbus.ModbusKeys): ...

    class _AllPoints(Section):
        modbus: _modbus.ModbusPoint | None = None
        opcua: _opcua.OpcUaPoint | None = None
        mqtt: _mqtt.MqttPoint | None = None

else:
    _AllDeviceKeys = _combined_device_keys()
    _AllPoints = create_model(
        "_AllPoints", __base__=Section, **{key: (protocol.point | None, None) for key, protocol in PROTOCOLS.items()}
    )


class Device(_AllDeviceKeys):
    """An entry of `[devices]`. Its protocol's checks reject the keys of other protocols."""

    @property
    def registration(self) -> PolledProtocol[Any, Any]:
        """The protocol that its `protocol` key selects."""
        return _BY_VARIANT[self.protocol]

    @property
    def response_timeout(self) -> float:
        """Seconds to wait for an answer."""
        return self.timeout or self.registration.default_timeout


class SignalSources(_AllPoints):
    """The tables of a signal that say where its readings come from: one for each protocol."""

    @property
    def points(self) -> dict[str, Section]:
        """The tables that are given, by protocol. A valid station has at most one."""
        return {key: point for key in PROTOCOLS if (point := getattr(self, key))}

    @property
    def polled_points(self) -> dict[str, PolledPoint]:
        """Those of `points` that the agent polls."""
        return {key: point for key in POLLED if (point := getattr(self, key))}


def devices_for(point: PolledPoint, devices: Mapping[str, Device]) -> list[str]:
    """The devices that a point may refer to. It need name none where only one speaks its protocol."""
    return [
        name
        for name, device in devices.items()
        if isinstance(point, device.registration.point) and point.device in (None, name)
    ]
