"""Compiled loops over the rows of a factor, each of which belongs to one of many groups."""

import numpy as np

from chipdask.engine.compiled import kernel


@kernel
def group_sums(rows: np.ndarray, group: np.ndarray, weight: np.ndarray, k: int) -> np.ndarray:
    sums = np.zeros((k, rows.shape[1]))
    for row in range(len(rows)):
        for lane in range(rows.shape[1]):
            sums[group[row], lane] += weight[row] * rows[row, lane]
    return sums


@kernel
def less_means(rows: np.ndarray, group: np.ndarray, means: np.ndarray) -> np.ndarray:
    out = np.empty_like(rows)
    for row in range(len(rows)):
        for lane in range(rows.shape[1]):
            out[row, lane] = rows[row, lane] - means[group[row], lane]
    return out


@kernel
def group_grams(rows: np.ndarray, group: np.ndarray, mass: np.ndarray, k: int) -> np.ndarray:
    width = rows.shape[1]
    grams = np.zeros((k, width, width))
    for row in range(len(rows)):
        gram, values = grams[group[row]], rows[row]
        for i in range(width):
            scaled = np.float64(mass[row]) * values[i]
            for j in range(width):
                gram[i, j] += scaled * values[j]
    return grams


@kernel
def rotate(rows: np.ndarray, group: np.ndarray, scale: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Each row, scaled, times its group's matrix."""
    out = np.zeros((len(rows), turns.shape[2]), np.float32)
    for row in range(len(rows)):
        turn, values = turns[group[row]], out[row]
        for i in range(rows.shape[1]):
            scaled = scale[row] * rows[row, i]
            for j in range(len(values)):
                values[j] += scaled * turn[i, j]
    return out


@kernel
def cone_sums(rows: np.ndarray, group: np.ndarray, weight: np.ndarray, k: int) -> np.ndarray:
    """(k, 2 * width, width + 1): weighted sums of the rows nearest each half axis, and then of
    their weights. Long rows weigh more, so that a few far from the origin get a centre."""
    width = rows.shape[1]
    sums = np.zeros((k, 2 * width, width + 1))
    for row in range(len(rows)):
        axis = 0
        for lane in range(width):
            if abs(rows[row, lane]) > abs(rows[row, axis]):
                axis = lane
        cone = sums[group[row], 2 * axis + (rows[row, axis] < 0)]
        pull = np.float64(weight[row]) * abs(rows[row, axis])
        for lane in range(width):
            cone[lane] += pull * rows[row, lane]
        cone[width] += pull
    return sums


@kernel
def nearest_cones(rows: np.ndarray, group: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """For each row, the nearest of its group's centres, which `cone_sums` gives."""
    width, nearest = rows.shape[1], np.zeros(len(rows), np.uint8)
    for row in range(len(rows)):
        least = np.inf
        for cone in range(2 * width):
            centre = sums[group[row], cone]
            if centre[width] > 0:
                distance, scale = 0.0, 1 / centre[width]
                for lane in range(width):
                    distance += (rows[row, lane] - scale * centre[lane]) ** 2
                if distance < least:
                    least, nearest[row] = distance, cone
    return nearest
