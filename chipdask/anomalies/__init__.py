"""What was unusual in a window: excess and silence, of pairs, nodes, block pairs and the log."""

from chipdask.anomalies.findings import Anomalies, Finding
from chipdask.anomalies.ranking import FALSE_DISCOVERIES
from chipdask.anomalies.tables import anomalies, read_and_score, score_log

__all__ = ["FALSE_DISCOVERIES", "Anomalies", "Finding", "anomalies", "read_and_score", "score_log"]
