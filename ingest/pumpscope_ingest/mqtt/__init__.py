"""Readings from MQTT into the store: agents' frames, bare values, JSON and Sparkplug B."""
