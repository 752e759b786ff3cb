"""A period's results as the figures and findings of summary.json."""

from pumpscope_analytics.phrases import hours, span
from pumpscope_analytics.summary.assumptions import METHODS
from pumpscope_analytics.summary.comparison import COLUMNS, LEAST_COVERAGE, Read, compare
from pumpscope_analytics.summary.condition import (
    by_baseline,
    by_design,
    is_degraded,
    pump_condition,
    pump_evidence,
    shares,
)
from pumpscope_analytics.summary.data_findings import over_asked_period
from pumpscope_analytics.summary.dated_changes import subperiods_of
from pumpscope_analytics.summary.diagnosis_model import CheckFirst, Diagnosis, Evidence, InstrumentCheck, Rival, Suspect
from pumpscope_analytics.summary.figures import period_figures
from pumpscope_analytics.summary.findings import CAUSES
from pumpscope_analytics.summary.model import (
    AlarmStatistics,
    Condition,
    Figures,
    Finding,
    ListedAlarm,
    PumpSummary,
    Range,
    Shares,
    Summary,
)
from pumpscope_analytics.summary.period_model import Day, Earlier, Judged, Period, Rates, Record, Revision
from pumpscope_analytics.summary.revisions import altered, headline, worth_telling
from pumpscope_analytics.summary.savings_model import (
    Appraisal,
    NotOffered,
    Part,
    Saving,
    Span,
    Stage,
    Verification,
    Worth,
    avoidable,
    unjudged,
)
from pumpscope_analytics.summary.tables import add_up, amount, baseline_range, by_days, complete, earlier_range
from pumpscope_analytics.unknowns import add_known, or_zero

__all__ = [
    "CAUSES",
    "COLUMNS",
    "LEAST_COVERAGE",
    "METHODS",
    "AlarmStatistics",
    "Appraisal",
    "CheckFirst",
    "Condition",
    "Day",
    "Diagnosis",
    "Earlier",
    "Evidence",
    "Figures",
    "Finding",
    "InstrumentCheck",
    "Judged",
    "ListedAlarm",
    "NotOffered",
    "Part",
    "Period",
    "PumpSummary",
    "Range",
    "Rates",
    "Read",
    "Record",
    "Revision",
    "Rival",
    "Saving",
    "Shares",
    "Span",
    "Stage",
    "Summary",
    "Suspect",
    "Verification",
    "Worth",
    "add_known",
    "add_up",
    "altered",
    "amount",
    "avoidable",
    "baseline_range",
    "by_baseline",
    "by_days",
    "by_design",
    "compare",
    "complete",
    "earlier_range",
    "headline",
    "hours",
    "is_degraded",
    "or_zero",
    "over_asked_period",
    "period_figures",
    "pump_condition",
    "pump_evidence",
    "shares",
    "span",
    "subperiods_of",
    "unjudged",
    "worth_telling",
]
