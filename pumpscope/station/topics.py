"""Where a signal arrives from a device that speaks MQTT itself."""

from pumpscope.station.fields import Section


class MqttPoint(Section):
    """A signal's `mqtt` table."""
