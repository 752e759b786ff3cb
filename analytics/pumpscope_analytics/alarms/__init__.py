"""Alarms from the rows of the analysis. docs/alarms.md describes each rule, and how to add one."""
