"""The robust method's search: starts from each view that shows blocks, refined by likelihood."""

import numpy as np

from chipdask.assign.dense.count_model import CountModel
from chipdask.assign.dense.merging import MOST_BLOCKS, merge_blocks
from chipdask.assign.dense.refine import Refined, refine
from chipdask.assign.dense.splitting import split_blocks
from chipdask.assign.kmeans import rough_clusters
from chipdask.embed.spectra import Spectrum, degree_embedding, regular_embedding
from chipdask.embed.views import Views
from chipdask.engine import Step, stage
from chipdask.matrix import CountMatrix

SMALL_WORK = 2_000_000
"""Up to this many entries times blocks, every view gives starts, and not only the clearest."""
TINY_WORK = 200_000
"""Up to this many, there are twice the starts."""
REGROUP_WORK = 20_000_000
"""Up to this many, blocks are regrouped for as long as it pays; beyond it, only twice."""
MOST_REGROUPINGS = 10
TRIAL_SWEEPS = 8
FULL = 0.75
"""With more than this share of pairs active, a Poisson model would overrate the few silent ones."""
SAME_START = 0.02
"""Starts that differ in less than this share of the nodes would end in the same place."""
APART = 0.3
"""Unit rows of two blocks are about orthogonal, and the halves of one have a product near 1."""
AS_GOOD = 0.95
"""An earlier run's blocks, once refined, are kept if they gain this share of what the best do."""


def robust_blocks(
    views: Views, k: int, seed: int, earlier: np.ndarray | None = None
) -> tuple[np.ndarray, Spectrum]:
    """The likeliest labels found, and the spectrum that shows the most blocks.

    A real log has many partitions that are about as likely, so `earlier` labels are favoured.
    """
    matrix = views.matrix
    work = matrix.n_entries * k
    shown = {"presence": min(views.leading("presence", k).n_outliers, k)}
    if work <= SMALL_WORK or shown["presence"] < k:
        shown |= {v: min(views.outliers(v, k).n_outliers, k) for v in views.beyond_presence}
    # Presence may blur blocks that volume shows; if it shows none, it cannot mislead either.
    blurred = 1 < shown["presence"] < shown.get("volume", 0)
    model = CountModel(matrix, by_volume=blurred or matrix.active_share > FULL)
    turning = shown.pop("direction", 0)
    # Of equals, presence leads, and then bursts, which is volume less a blind presence.
    ranked = sorted(shown, key=lambda view: (-shown[view], view != "presence", view))
    spectra = [views.leading(view, k) for view in ranked[: 3 if work <= SMALL_WORK else 1]]
    embeddings = [[(spectrum, k)] for spectrum in spectra]
    if turning:
        both = [(spectra[0], k), (views.outliers("direction", k), turning)]
        embeddings = [both, *embeddings] if work <= SMALL_WORK else [both]

    starts: list[np.ndarray] = []
    for parts in embeddings:
        starts += _starts(matrix, model, regular_embedding(parts), k, seed, 1 + (work <= TINY_WORK))
    # What the spectrum cannot show may lie in the degrees, or be plain only within one block.
    hidden = max(*shown.values(), turning + 1) < k
    if hidden:
        rows = degree_embedding(matrix, spectra[0], max(shown[ranked[0]], 1))
        starts.append(rough_clusters(matrix, rows, k, seed, 1)[0].labels)
    with stage("refine"):
        results = matrix.run_each(refine, _distinct(starts, k), model, seed)
        # Rounded, so that of equal results the first wins on any machine.
        best = max(results, key=lambda result: round(result.log_likelihood, 3))
        if hidden or work <= TINY_WORK:
            rounds = MOST_REGROUPINGS if work <= REGROUP_WORK else 2
            (best,) = matrix.run_each(_regroup, [best], model, seed, rounds)
        one = model.fit(matrix, np.zeros_like(best.labels), 1).log_likelihood
        if best.log_likelihood - one <= 3 * k * np.log(matrix.n_nodes):
            # That is no more than picking out a few odd nodes would gain.
            best = max(results, key=_favouring_even_blocks)
        if earlier is not None:
            (carried,) = matrix.run_each(refine, [earlier], model, seed)
            gain = best.log_likelihood - one
            if carried.log_likelihood >= best.log_likelihood - (1 - AS_GOOD) * abs(gain):
                best = carried
    return best.labels, spectra[0]


def _favouring_even_blocks(result: Refined) -> float:
    """With next to no evidence, one huge block and a few lone nodes are likeliest, and useless to
    someone who has said that there are k groups. So half the cost of the labels is waived."""
    sizes = np.bincount(result.labels)
    return round(float(result.log_likelihood - sizes @ np.log(sizes) / 2), 3)


def _starts(
    matrix: CountMatrix, model: CountModel, rows: list[Step], k: int, seed: int, most: int
) -> list[np.ndarray]:
    """k-means with k clusters, and with more that are then joined."""
    rows = matrix.engine.hold(rows)
    fits = rough_clusters(matrix, rows, k, seed, most)
    starts = [fit.labels for fit in fits]
    if matrix.n_entries * k > REGROUP_WORK and _apart(fits[0].centres):
        return starts
    more = min(k + min(max(k, 6), 20), matrix.n_nodes)
    surplus = rough_clusters(matrix, rows, more, seed, most)
    return starts + [merge_blocks(matrix, model, fit.labels, k) for fit in surplus]


def _apart(centres: np.ndarray) -> bool:
    """Whether no block was cut in two, so that no two were lumped either."""
    return bool(
        (centres @ centres.T - np.diag(np.einsum("ij,ij->i", centres, centres))).max() < APART
    )


def _regroup(
    matrix: CountMatrix, best: Refined, model: CountModel, seed: int, rounds: int
) -> Refined:
    """Halve the blocks, let the halves settle, and join the most alike, while that pays."""
    k, rng = int(best.labels.max()) + 1, np.random.default_rng(seed)
    for _ in range(rounds):
        halves = split_blocks(matrix, model, best.labels, MOST_BLOCKS - k, rng)
        halves = refine(matrix, halves, model, seed, TRIAL_SWEEPS).labels
        trial = refine(matrix, merge_blocks(matrix, model, halves, k), model, seed)
        if trial.log_likelihood < best.log_likelihood + 0.1:
            break
        best = trial
    return best


def _distinct(starts: list[np.ndarray], k: int) -> list[np.ndarray]:
    kept: list[np.ndarray] = []
    for labels in starts:
        if all(_difference(labels, other, k) >= SAME_START for other in kept):
            kept.append(labels)
    return kept


def _difference(one: np.ndarray, other: np.ndarray, k: int) -> float:
    """The share of nodes on which two labellings disagree, or 1 if their blocks do not pair off."""
    table = np.bincount(one * k + other, minlength=k * k).reshape(k, k)
    if len(set(table.argmax(axis=1))) < k:
        return 1.0
    return float(1 - table.max(axis=1).sum() / len(one))
