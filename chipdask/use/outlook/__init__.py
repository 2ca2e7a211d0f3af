"""What a model and a history say of a coming window. Forecasts and scores both start here."""

from chipdask.use.outlook.history import History, check_horizon, clock_of, usable_rates
from chipdask.use.outlook.response import COVARIANCE, HAZARD, MEAN, VARIANCE
from chipdask.use.outlook.window import Outlook, Prospects, Silence

__all__ = [
    "COVARIANCE",
    "HAZARD",
    "MEAN",
    "VARIANCE",
    "History",
    "Outlook",
    "Prospects",
    "Silence",
    "check_horizon",
    "clock_of",
    "usable_rates",
]
