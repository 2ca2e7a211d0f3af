"""What was unusual: the pairs and nodes with far more recent events than a model expects."""

from chipdask.anomalies.tables import Anomalies, anomalies, read_and_score, score_log

__all__ = ["Anomalies", "anomalies", "read_and_score", "score_log"]
