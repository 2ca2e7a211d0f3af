"""One shard's events, counted by window. Columns are those of `Windows`."""

import numpy as np

from chipdask.anomalies.windows import Grid
from chipdask.engine.compiled import kernel
from chipdask.intensity.block_pairs import Index, row_of

N_TALLIES = 6
SENT, RECEIVED, STRANGERS, PARTNERS, FAMILIARITY, DORMANCY = range(N_TALLIES)
"""What is tallied for a node. The last four are of the partners that it wrote to."""
FADING = 0.85
"""A partner's familiarity is m / (m + 1), where m counts the windows in which the two met, each
weighing this against the next: 0.5 for yesterday's only, and 0.87 for every day's. A
stranger's dormancy is 1 less this to the power of the windows since its last event with anyone."""
GRADES = 32
"""Both are a whole number of these parts, so that their sums do not depend on their order."""

_1 = np.uint64(1)


@kernel
def column_of(time: float, grid: Grid) -> int:
    """One past the last column for a time after the scored window."""
    start, stop, stride, n_past = grid
    if time >= start:
        return n_past + 1 + (time >= stop)
    return max(n_past + 1 - int(min(np.ceil((start - time) / stride), 1e6)), 0)


@kernel
def active_columns(
    low: np.ndarray, high: np.ndarray, bounds: np.ndarray, time: np.ndarray, grid: Grid, n: int
) -> np.ndarray:
    """For each of n nodes, a bit for each column in which it has events."""
    active = np.zeros(n, np.uint64)
    for pair in range(len(low)):
        bits = np.uint64(0)
        for run in (2 * pair, 2 * pair + 1):
            for row in range(bounds[run + 1] - 1, bounds[run] - 1, -1):
                column = column_of(time[row], grid)
                bits |= _1 << np.uint64(column)
                if column == 0:
                    break
        active[low[pair]] |= bits
        active[high[pair]] |= bits
    return active


@kernel
def _before(bits: np.uint64, column: int) -> np.uint64:
    return bits & ((_1 << np.uint64(column)) - _1)


@kernel
def _dormancy(bits: np.uint64, column: int) -> float:
    """Of a node with events in these columns. One that has had none yet is new, and not dormant."""
    fading = 1.0
    for earlier in range(column - 1, 0, -1):
        if (bits >> np.uint64(earlier)) & _1:
            return round(GRADES * (1 - fading)) / GRADES
        fading *= FADING
    return np.float64(bits & _1)


@kernel
def contacts(
    low: np.ndarray,
    high: np.ndarray,
    bounds: np.ndarray,
    time: np.ndarray,
    count: np.ndarray,
    grid: Grid,
    earlier: float,
    labels: np.ndarray,
    index: Index,
    nodes_before: np.ndarray,
    block_pairs_before: np.ndarray,
    alike: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A row for each pair and window in which it met: its ends; the column, and 0 for a first
    meeting or else 1 + its familiarity; and its events each way.

    Earlier events are added to the two arrays `_before`. `alike` gets each window's events within
    the scored window's length of its start.
    """
    _, stop, stride, n_past = grid
    ends, marks = np.empty((len(time), 2), np.int32), np.empty((len(time), 2), np.uint8)
    events, n = np.empty((len(time), 2), np.float32), 0
    own, fading = np.zeros((n_past + 3, 2)), FADING ** np.arange(n_past + 2)
    for pair in range(len(low)):
        least, most = n_past + 2, 0
        for way in range(2):
            for row in range(bounds[2 * pair + way], bounds[2 * pair + way + 1]):
                column, weight = column_of(time[row], grid), count[row] if len(count) else 1.0
                if column > n_past + 1:
                    break
                own[column, way] += weight
                if column:
                    least, most = min(least, column), max(most, column)
                    if column > n_past or time[row] + (n_past + 1 - column) * stride < stop:
                        alike[column] += weight
        i, j, before = low[pair], high[pair], own[0, 0] + own[0, 1]
        for way in range(2):
            if own[0, way]:
                sender, receiver = (j, i) if way else (i, j)
                nodes_before[sender, SENT] += own[0, way]
                nodes_before[receiver, RECEIVED] += own[0, way]
                block_pairs_before[row_of(index, labels[sender], labels[receiver])] += own[0, way]
                own[0, way] = 0
        met, last = min(before, earlier, before / max(earlier * (1 - FADING), 1.0), 5.0), 0
        for column in range(least, most + 1):
            if own[column, 0] or own[column, 1]:
                met *= fading[column - last - 1]
                ends[n, 0], ends[n, 1], marks[n, 0] = i, j, column
                marks[n, 1] = 1 + round(GRADES * met / (met + 1)) if before or last else 0
                events[n, 0], events[n, 1] = own[column, 0], own[column, 1]
                own[column, 0] = own[column, 1] = 0
                met, last, n = FADING * met + 1, column, n + 1
    return ends[:n].copy(), marks[:n].copy(), events[:n].copy()


@kernel
def add_contacts(
    ends: np.ndarray,
    marks: np.ndarray,
    events: np.ndarray,
    active: np.ndarray,
    labels: np.ndarray,
    index: Index,
    mutual: bool,
    nodes: np.ndarray,
    block_pairs: np.ndarray,
    newcomers: np.ndarray,
    newcomers_now: np.ndarray,
) -> None:
    """Add `contacts` to the arrays of a `Tally`. If `mutual`, a receiver has partners too."""
    for row in range(len(ends)):
        column, grade, both = marks[row, 0], marks[row, 1], events[row, 0] + events[row, 1]
        bits = (active[ends[row, 0]], active[ends[row, 1]]) if grade == 0 else (_1, _1)
        fresh = not (_before(bits[0], column) and _before(bits[1], column))
        newcomers[column] += both * fresh
        for way in range(2):
            node, sent = ends[row, way], events[row, way]
            nodes[node, column, SENT] += sent
            nodes[node, column, RECEIVED] += events[row, 1 - way]
            if sent:
                block_pairs[row_of(index, labels[node], labels[ends[row, 1 - way]]), column] += sent
            if sent or mutual:
                nodes[node, column, PARTNERS] += 1
                if grade:
                    nodes[node, column, FAMILIARITY] += (grade - 1.0) / GRADES
                else:
                    nodes[node, column, STRANGERS] += 1
                    nodes[node, column, DORMANCY] += _dormancy(bits[1 - way], column)
            if fresh and column == nodes.shape[1] - 1:
                newcomers_now[node] += both


@kernel
def activity(bounds: np.ndarray, time: np.ndarray, grid: Grid) -> np.ndarray:
    """(runs, 2): in how many past windows each run has events, and whether in the scored one."""
    found, n_past = np.zeros((len(bounds) - 1, 2), np.uint8), grid[3]
    for run in range(len(found)):
        last = n_past + 2
        for row in range(bounds[run + 1] - 1, bounds[run] - 1, -1):
            column = column_of(time[row], grid)
            if column == 0:
                break
            if column < last:
                found[run, int(column > n_past)] += 1
                last = column
    return found


@kernel
def run_counts(
    runs: np.ndarray, bounds: np.ndarray, time: np.ndarray, count: np.ndarray, grid: Grid
) -> np.ndarray:
    """(runs, columns): the events of some runs."""
    counts = np.zeros((len(runs), grid[3] + 2))
    for place, run in enumerate(runs):
        for row in range(bounds[run], bounds[run + 1]):
            column = column_of(time[row], grid)
            if column < counts.shape[1]:
                counts[place, column] += count[row] if len(count) else 1.0
    return counts
