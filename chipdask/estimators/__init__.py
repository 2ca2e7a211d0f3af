"""The models as scikit-learn estimators."""

from chipdask.estimators.models import BHM, CHIP, Adaptive, Poisson, Reciprocal, load

__all__ = ["BHM", "CHIP", "Adaptive", "Poisson", "Reciprocal", "load"]
