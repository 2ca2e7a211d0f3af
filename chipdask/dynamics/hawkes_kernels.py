"""The exponential Hawkes log-likelihood and its derivatives, on cache-sized pieces.

The recursions over earlier events take eight at a time. The exponentials, logarithms and divisions
sit in loops of their own, which compile to vector code.
"""

import numpy as np

from chipdask.dynamics.stream_kernels import NEW_PAIR
from chipdask.engine.compiled import bits_of, float_of, fused_kernel, vector_kernel
from chipdask.engine.lanes import recur_eight
from chipdask.intensity.trace_kernels import FADED, fade

PIECE = 512

VALUE, SLOPES, SPREAD = range(3)
"""How much a pass works out: the first 4, 8 or all 14 of the sums."""
N_SUMS = (4, 8, 14)

_MANTISSA, _ONE = 2**52 - 1, 1023 << 52


@vector_kernel
def sum_of_logs(values: np.ndarray, n: int, many: np.ndarray, counted: bool) -> float:
    """For up to PIECE positive values, each `many` times over if they are `counted`.

    Otherwise it adds the exponents and multiplies the mantissas.
    """
    if counted:
        subtotal = 0.0
        for i in range(n):
            subtotal += many[i] * np.log(values[i])
        return subtotal
    exponents, product = np.int64(0), 1.0
    for i in range(n):
        bits = bits_of(values[i])
        exponents += np.int64(np.uint64(bits) >> np.uint64(52))
        product *= float_of((bits & _MANTISSA) | _ONE)
    return np.log(product) + (exponents - 1023 * n) * 0.6931471805599453


@fused_kernel
def _recur(values: np.ndarray, keep: np.ndarray, n: int, last: float) -> float:
    """Add to each of n values `keep` times the one before it, and return the last. The arrays
    need room to the next multiple of eight."""
    for first in range(0, n, 8):
        last = recur_eight(values, keep, first, last)
    return values[n - 1]


@fused_kernel
def _add_ages(work: np.ndarray, n: int, state: np.ndarray) -> None:
    """From the sums over earlier events of exp(-beta * age), the same sums weighted by beta * age
    and by its square."""
    gap, decay, a, b, c = work[0], work[1], work[2], work[3], work[4]
    for i in range(n):
        b[i] = gap[i] * a[i]
    state[1] = _recur(b, decay, n, state[1])
    for i in range(n):
        c[i] = gap[i] * (2 * b[i] - gap[i] * a[i])
    state[2] = _recur(c, decay, n, state[2])


@vector_kernel
def _add_pairs(
    work: np.ndarray, weight: np.ndarray, n: int, m: float, state: np.ndarray, sums: np.ndarray
) -> None:
    """Add up each pair's score, and when the next pair begins, add its outer product to `sums`."""
    same, x, y, z = work[0], work[1], work[2], work[3]
    spent, lag, many = work[5], work[6], work[7]
    for i in range(n):
        same[i] = weight[i] != NEW_PAIR
    for i in range(n):
        x[i] = many[i] * (1 - y[i])
    for i in range(n):
        y[i] = many[i] * (y[i] - m * spent[i])
    for i in range(n):
        z[i] = many[i] * (z[i] - m * lag[i])
    new, u, v, w = 1 - same[0], state[3], state[4], state[5]
    xx, xy, xz = new * u * u, new * u * v, new * u * w
    yy, yz, zz = new * v * v, new * v * w, new * w * w
    for score in range(3):
        state[3 + score] = _recur(work[1 + score], same, n, state[3 + score])
    for i in range(n - 1):
        new, u, v, w = 1 - same[i + 1], x[i], y[i], z[i]
        xx, xy, xz = xx + new * u * u, xy + new * u * v, xz + new * u * w
        yy, yz, zz = yy + new * v * v, yz + new * v * w, zz + new * w * w
    for place, value in enumerate((xx, xy, xz, yy, yz, zz)):
        sums[8 + place] += value


@vector_kernel
def hawkes_sums(
    time: np.ndarray,
    weight: np.ndarray,
    count: np.ndarray,
    spans: np.ndarray,
    parameters: np.ndarray,
    end: float,
    depth: int,
    out: np.ndarray,
) -> None:
    """For each row's span of events and its (mu, m, beta), add these sums to `out`.

    With r the share of an event's intensity that is excitation, q the slope of its log-intensity
    in log beta, and G the expected children of all events inside the window:

        0: the log-intensities, less G    1: r    2: r^2    3: G
        4: q    5: G's slope    6: r q    7: the curvature of sum 0 in log beta
        8 to 13: the upper triangle of the pairs' squared scores in log mu, log m and log beta
    """
    room, state = np.ones(8 * PIECE + 8), np.empty(6)
    # On a cache line's boundary, or each vector would straddle two.
    work = room[-np.int64(room.ctypes.data >> 3) % 8 :][: 8 * PIECE].reshape(8, PIECE)
    many, counted = work[7], len(count) > 0
    gap, decay, a, b, c, spent, lag = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    closing = np.full(1, NEW_PAIR, np.float32)
    for row in range(len(spans)):
        mu, m, beta = parameters[row, 0], parameters[row, 1], parameters[row, 2]
        alpha, sums = m * beta, out[row]
        state[:] = 0.0
        for first in range(spans[row, 0], spans[row, 1], PIECE):
            n = min(PIECE, spans[row, 1] - first)
            now, before, mark = time[first:], time[first - 1 :], weight[first:]
            children = 0.0 if counted else np.float64(n)
            for i in range(n if counted else 0):
                many[i] = count[first + i]
                children += many[i]
            for i in range(n):
                x = beta * (now[i] - before[i])
                gap[i] = x if (mark[i] >= 0) & (x < FADED) else FADED
            for i in range(n):
                decay[i] = fade(gap[i])
            for i in range(n):  # With the recursion, the earlier events' sum of exp(-beta * age).
                a[i] = decay[i] * mark[i]
            state[0] = _recur(a, decay, n, state[0])
            if depth != VALUE:
                _add_ages(work, n, state)

            # Most events are too far from the end for it to cut their children short.
            near = 0
            for i in range(n):
                x = beta * (end - now[i])
                gap[i] = x if x < FADED else FADED
                near += x < 40
            slope, bend = 0.0, 0.0
            if near or depth == SPREAD:
                for i in range(n):
                    late = fade(gap[i])
                    spent[i], lag[i] = 1 - late, gap[i] * late
                    late *= many[i]
                    children -= late
                    slope += gap[i] * late
                    bend += gap[i] * late * (1 - gap[i])

            r1, r2 = 0.0, 0.0
            for i in range(n):
                rate = mu + alpha * a[i]
                share = alpha / rate
                decay[i], gap[i] = rate, share
                r1 += many[i] * share * a[i]
                r2 += many[i] * (share * a[i]) ** 2
            sums[0] += sum_of_logs(decay, n, many, counted) - m * children
            sums[1] += r1
            sums[2] += r2
            sums[3] += m * children
            if depth == VALUE:
                continue
            q1, rq, curve = 0.0, 0.0, 0.0
            for i in range(n):
                r, q = gap[i] * a[i], gap[i] * (a[i] - b[i])
                curve += many[i] * (gap[i] * (a[i] - 3 * b[i] + c[i]) - q * q)
                q1 += many[i] * q
                rq += many[i] * r * q
                a[i], b[i] = r, q
            sums[4] += q1
            sums[5] += m * slope
            sums[6] += rq
            sums[7] += curve - m * bend
            if depth == SPREAD:
                _add_pairs(work, mark, n, m, state, sums)
        if depth == SPREAD and spans[row, 1] > spans[row, 0]:
            _add_pairs(work, closing, 1, m, state, sums)
