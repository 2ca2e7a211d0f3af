"""What to expect next: the likeliest pairs, and the volume of each block pair."""

from chipdask.forecast.tables import Forecast, forecast_log, read_and_forecast

__all__ = ["Forecast", "forecast_log", "read_and_forecast"]
