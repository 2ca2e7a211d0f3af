"""The four models as scikit-learn estimators."""

from chipdask.estimators.models import BHM, CHIP, Poisson, Reciprocal, load

__all__ = ["BHM", "CHIP", "Poisson", "Reciprocal", "load"]
