"""The adaptive model: a fitted intensity, with the rhythm and the node terms that a history
shows."""

from chipdask.dynamics.adaptive.estimates import CAUSES, fit_adaptive
from chipdask.dynamics.adaptive.learning import Learnt, learn

__all__ = ["CAUSES", "Learnt", "fit_adaptive", "learn"]
