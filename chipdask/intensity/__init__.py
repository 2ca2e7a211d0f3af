"""A fitted model as an intensity: the rate of events from i to j at time t, given earlier ones.

It is a sum of terms on a clock that the week's rhythm may warp. Likelihoods, fit checks, forecasts,
scores, simulation and saving all ask the terms, and never which model they belong to.
"""

from chipdask.intensity.block_pairs import BlockPairs
from chipdask.intensity.history import Events, History
from chipdask.intensity.intensity import Intensity
from chipdask.intensity.nodes import Nodes
from chipdask.intensity.rhythm import Rhythm
from chipdask.intensity.rows import Rows
from chipdask.intensity.term import Product, Starts, Term, Window

__all__ = [
    "BlockPairs",
    "Events",
    "History",
    "Intensity",
    "Nodes",
    "Product",
    "Rhythm",
    "Rows",
    "Starts",
    "Term",
    "Window",
]
