"""MQTT messages and exported files into checked readings."""
