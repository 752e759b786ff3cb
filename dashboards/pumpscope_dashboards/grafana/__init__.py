"""Grafana dashboards and alert rules. They are the same for every installation; docs/grafana.md describes them."""
