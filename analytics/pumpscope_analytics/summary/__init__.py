"""A period's results as the figures and findings of summary.json."""

from pumpscope_analytics.summary.model import Summary

__all__ = ["Summary"]
