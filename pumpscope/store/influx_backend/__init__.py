"""The store that keeps readings and results in InfluxDB 1 or 2."""
