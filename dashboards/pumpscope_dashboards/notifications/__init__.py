"""Telling people and other systems of alarms. docs/notifications.md describes the routes."""
