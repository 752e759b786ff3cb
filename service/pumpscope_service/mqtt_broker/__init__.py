"""The MQTT broker that `serve` runs itself when no --broker is given."""
