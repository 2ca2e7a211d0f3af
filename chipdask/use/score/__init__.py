"""What was unusual: the pairs and nodes with far more recent events than a model expects."""

from chipdask.use.score.tables import Anomalies, anomalies, score_log

__all__ = ["Anomalies", "anomalies", "score_log"]
