"""Diagnosis: one fitted model of the station, and competing explanations of its readings ranked by their fit."""

from pumpscope_analytics.diagnosis.conclusions import Diagnosed, covering_rivals, diagnose, diagnosis_findings

__all__ = ["Diagnosed", "covering_rivals", "diagnose", "diagnosis_findings"]
