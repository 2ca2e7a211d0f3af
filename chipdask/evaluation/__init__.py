"""How well models predict events that they were not fitted to."""

from chipdask.evaluation.queries import intensity_at, score_events
from chipdask.evaluation.table import evaluate

__all__ = ["evaluate", "intensity_at", "score_events"]
