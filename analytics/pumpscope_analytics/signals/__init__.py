"""Readings into clean signals on one timeline."""
