"""Logs drawn from an intensity: a fitted model's, or one with given parameters."""

from chipdask.simulation.logs import BLOCKS_FILE, Simulation
from chipdask.simulation.parameters import simulate
from chipdask.simulation.world import World

__all__ = ["BLOCKS_FILE", "Simulation", "World", "simulate"]
