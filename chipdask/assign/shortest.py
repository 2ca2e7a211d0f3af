"""Blocks by description length: where the search starts, and which of its results is kept."""

from dataclasses import dataclass

import numpy as np

from chipdask.assign.dense.robust import AS_GOOD
from chipdask.assign.sparse.moves import without_gaps
from chipdask.assign.sparse.search import Search
from chipdask.assign.sparse.tally import Candidate
from chipdask.assign.sparse.tiers import split_tiers
from chipdask.assign.weighting import Weighting
from chipdask.engine import stage
from chipdask.matrix import CountMatrix

MOST_BLOCKS = 20_000
"""The most that a fit takes. Labels then fit in two bytes, and a table by block stays small."""
HEADROOM = 4
"""Under a limit, the search may find this many times as many blocks, and then merges them."""
CLIQUES = 2 / 3
"""Groups of unlike people hold cliques, which only just pay for their naming. So further blocks
must save this share of that cost again."""
TINY_LOG, RESTARTS = 20_000, 3
"""A log of up to so many entries has many near ties, and a search that found anything is cheap
enough to repeat so many times."""
DECISIVE = 10.0
"""Nats that any change must save, as the best of many tries gains up to 6 on a tiny log by luck."""
NEAR_TIE = 0.01
"""A result with no more blocks than the spectrum's must save this share more to replace them."""


@dataclass(frozen=True)
class Request:
    weighting: Weighting
    """As suits the first start."""
    starts: list[np.ndarray]
    """Labels from the whole matrix's spectrum."""
    complete: bool
    """Whether the first are refined, and hold every block that the spectrum shows."""
    least: int
    most: int
    earlier: np.ndarray | None
    seed: int


@dataclass(frozen=True)
class Outcome:
    labels: np.ndarray
    saved: float
    """In nats, against no blocks."""
    limited: bool
    """Whether more blocks were found than are allowed."""


def shortest_blocks(matrix: CountMatrix, request: Request) -> Outcome:
    """From `least` to `most` blocks, none of them on two sides."""
    with stage("refine"):
        return matrix.run_each(_shortest, [request])[0]


def with_sides_apart(matrix: CountMatrix, labels: np.ndarray, k: int, seed: int) -> np.ndarray:
    """Exactly k blocks, each on one side, that are otherwise as near to these as may be."""
    search = Search(matrix, Weighting.of(matrix), np.random.default_rng(seed))
    return search.at_least(search.at_most(_by_side(search, labels), k), k).labels


def _shortest(matrix: CountMatrix, request: Request) -> Outcome:
    search = Search(matrix, request.weighting, np.random.default_rng(request.seed))
    limit = min(HEADROOM * request.most, MOST_BLOCKS)
    starts = [_by_side(search, labels) for labels in request.starts]
    spectral = starts[0] if request.complete else None
    starts = [start if start is spectral else search.tidy(start, 1, limit) for start in starts]
    results = [search.shorten(start, limit) for start in starts]
    if matrix.n_entries <= TINY_LOG and results[0].k > starts[0].k:
        results += [search.shorten(starts[0], limit) for _ in range(RESTARTS)]
    markup = CLIQUES * search.weighting.corrected
    best = max(results, key=lambda found: found.saved - markup * found.description.margins.naming)
    best = _if_better(search, best, spectral) if spectral else best
    if search.weighting.corrected:
        tiers = split_tiers(best.labels, search.weighting.degree)
        if not (plain := search.suited_to(tiers)).weighting.corrected:
            search, best = plain, plain.describe(tiers)
            best = _if_better(search, search.shorten(best, limit), best)
    if request.earlier is not None:
        # A real log has many partitions that are about as good, so the earlier one is favoured.
        carried = search.tidy(_by_side(search, request.earlier), best.k, limit)
        further = search.shorten(carried, limit)
        # Only a small log's blocks are cut without cause, and so may wander.
        carried = _if_better(search, further, carried) if search.small else further
        if carried.saved >= best.saved - (1 - AS_GOOD) * abs(best.saved):
            best = carried
    limited = best.k > request.most or best.k == MOST_BLOCKS
    best = search.at_most(best, request.most)
    if best is not spectral:
        least = max(request.least, spectral.k if spectral else 1)
        best = search.merge(search.finish(best), least, request.most)
    best = search.at_least(best, request.least)
    return Outcome(best.labels, best.saved, limited)


def _by_side(search: Search, labels: np.ndarray) -> Candidate:
    return search.describe(without_gaps(2 * labels + search.matrix.sides))


def _if_better(search: Search, found: Candidate, standing: Candidate) -> Candidate:
    """What the search found, if it clearly beats blocks that have evidence of their own.

    A spectrum can show blocks that are too faint to pay for naming their nodes, so fewer blocks
    must save that cost twice over. More blocks need only pay if the nodes are alike, and otherwise
    the weakest are merged until the rest clearly do.
    """

    def gain(blocks: Candidate, share: float) -> float:
        naming = blocks.description.margins.naming - standing.description.margins.naming
        return blocks.saved - standing.saved - share * abs(naming) - DECISIVE

    if found.k <= standing.k:
        return found if gain(found, 1) > NEAR_TIE * abs(standing.saved) else standing
    while gain(found, CLIQUES * search.weighting.corrected) <= 0:
        if found.k == standing.k + 1:
            return standing
        found = search.at_most(found, found.k - max(1, (found.k - standing.k) // 4))
    return found
