"""Drafting a station file from an export, and from pump curves."""

from pumpscope_ingest.draft.curves import ModelDraft, duty_model, read_curve_table
from pumpscope_ingest.draft.epanet import read_epanet_curves
from pumpscope_ingest.draft.writing import Draft, DraftOptions, draft_station

__all__ = [
    "Draft",
    "DraftOptions",
    "ModelDraft",
    "draft_station",
    "duty_model",
    "read_curve_table",
    "read_epanet_curves",
]
