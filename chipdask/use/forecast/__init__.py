"""What to expect next: the likeliest pairs, and the volume of each block pair."""

from chipdask.use.forecast.ranking import ranking_auc
from chipdask.use.forecast.tables import Forecast, forecast, forecast_log, forecast_volumes

__all__ = ["Forecast", "forecast", "forecast_log", "forecast_volumes", "ranking_auc"]
