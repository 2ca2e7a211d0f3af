"""Newton steps inside a box, for many small problems."""

import numpy as np

from chipdask.engine.compiled import kernel


@kernel
def _factor(matrix: np.ndarray, free: np.ndarray, root: np.ndarray) -> None:
    """Cholesky on the free variables. A pivot of the wrong sign is turned round."""
    for i in range(len(free)):
        for j in range(i + 1):
            rest = matrix[i, j] if free[i] and free[j] else np.float64(i == j)
            for p in range(j):
                rest -= root[i, p] * root[j, p]
            if j < i:
                root[i, j] = rest / root[j, j]
            else:
                root[i, i] = np.sqrt(max(abs(rest), 1e-10 * abs(matrix[i, i]), 1e-12))


@kernel
def _solve(root: np.ndarray, x: np.ndarray) -> None:
    for i in range(len(x)):
        for p in range(i):
            x[i] -= root[i, p] * x[p]
        x[i] /= root[i, i]
    for i in range(len(x) - 1, -1, -1):
        for p in range(i + 1, len(x)):
            x[i] -= root[p, i] * x[p]
        x[i] /= root[i, i]


@kernel
def box_steps(
    slope: np.ndarray, information: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> np.ndarray:
    """For each row, the step between the limits that maximises its quadratic model."""
    size = slope.shape[1]
    steps = np.zeros(slope.shape)
    root, concave = np.zeros((size, size)), np.empty((size, size))
    free, usable = np.empty(size, np.bool_), np.empty(size, np.bool_)
    move = np.empty(size)
    for row in range(len(steps)):
        g, low, high, step = slope[row], lowest[row], highest[row], steps[row]
        for i in range(size):
            free[i] = usable[i] = (high[i] > 0) if g[i] > 0 else (low[i] < 0)
        _factor(information[row], free, root)
        for i in range(size):
            for j in range(i + 1):
                product = 0.0
                for p in range(j + 1):
                    product += root[i, p] * root[j, p]
                concave[i, j] = concave[j, i] = product
        for _ in range(3 * size):
            for i in range(size):
                move[i] = _pull(g, concave, step, i) if free[i] else 0.0
            _solve(root, move)
            length, blocked = 1.0, -1
            for i in range(size):
                room = (high[i] if move[i] > 0 else low[i]) - step[i]
                if move[i] != 0 and room / move[i] < length:
                    length, blocked = max(room / move[i], 0.0), i
            for i in range(size):
                step[i] += length * move[i]
            if blocked >= 0:
                free[blocked] = False
                step[blocked] = high[blocked] if move[blocked] > 0 else low[blocked]
            else:
                for i in range(size):
                    if usable[i] and not free[i]:
                        pull = _pull(g, concave, step, i)
                        if step[i] < high[i] if pull > 0 else step[i] > low[i]:
                            blocked = i
                if blocked < 0:
                    break
                free[blocked] = True
            _factor(concave, free, root)
    return steps


@kernel
def _pull(slope: np.ndarray, information: np.ndarray, step: np.ndarray, i: int) -> float:
    pull = slope[i]
    for j in range(len(step)):
        pull -= information[i, j] * step[j]
    return pull
