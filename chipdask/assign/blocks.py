"""Finding blocks by each method, and their number."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from chipdask.assign.dense.robust import robust_blocks
from chipdask.assign.kmeans import cluster_rows, expect_rows, rough_clusters
from chipdask.assign.shortest import Outcome, Request, shortest_blocks, with_sides_apart
from chipdask.assign.sparse.description import FEW_BLOCKS
from chipdask.assign.sparse.moves import without_gaps
from chipdask.assign.sparse.search import SMALL_LOG
from chipdask.assign.weighting import SATURATED, Weighting
from chipdask.embed.spectra import SMALL_MATRIX, Spectrum, paper_embedding, regular_embedding
from chipdask.embed.views import Views
from chipdask.engine.threads import one_thread
from chipdask.matrix import CountMatrix

PLAIN = 1.5
"""Where presence shows blocks, other views add only those this many times above the threshold."""
FIRST_BLOCKS = 12
"""The search starts from at most this many blocks, which take the narrowest SVD factor."""
FIRST_BLOCKS_IF_SMALL = 50
"""In a small log a wider factor costs next to nothing."""
SPARE_BLOCKS = 4
"""A small log of like nodes gets a second start, with twice the spectrum's blocks and these."""


@dataclass(frozen=True)
class Blocks:
    labels: np.ndarray
    """int32, (nodes,), numbered by falling block size."""
    evidence: dict[str, Any]
    """The spectrum behind them, as plain values."""


@dataclass
class BlockFinder:
    """Keeps each decomposition, so that choosing k pays for finding the blocks. An answer may then
    depend on the earlier questions, so a fit takes a new finder."""

    matrix: CountMatrix
    method: str
    """"robust", "paper", or "regular": the regularised binary embedding with no refinement."""
    binary: bool
    seed: int

    def find(self, k: int, earlier: np.ndarray | None = None) -> Blocks:
        """Exactly k blocks, none of them empty, and at least one for each side. The robust method
        favours `earlier` ones."""
        matrix, n = self.matrix, self.matrix.n_nodes
        if k == n:
            return Blocks(np.arange(n, dtype=np.int32), {})
        if k <= 1 + matrix.two_sided:
            return Blocks(by_falling_size(matrix.sides), {})
        with one_thread():
            expect_rows(n, min(k, FIRST_BLOCKS))
            if self.method != "robust":
                labels, spectrum = self._spectral(k)
            elif k > FEW_BLOCKS or matrix.two_sided:
                outcome, evidence = self._search(k, k, earlier)
                return Blocks(by_falling_size(outcome.labels), evidence)
            else:
                earlier = earlier if earlier is not None and earlier.max() + 1 == k else None
                labels, spectrum = robust_blocks(self._views, k, self.seed, earlier)
        return Blocks(by_falling_size(labels), _describe(spectrum, k))

    def shortest(self, most: int, earlier: np.ndarray | None = None) -> tuple[Blocks, bool]:
        """The blocks with the shortest description, and whether `most` was too few for them."""
        if most <= 1 + self.matrix.two_sided:
            return self.find(1), False
        with one_thread():
            expect_rows(self.matrix.n_nodes, min(most, FIRST_BLOCKS))
            outcome, evidence = self._search(1, most, earlier)
        return Blocks(by_falling_size(outcome.labels), evidence), outcome.limited

    def bethe_hessian(self, most: int) -> tuple[int, dict[str, Any]]:
        """The number of singular values that stand out of the noise, and the evidence."""
        with one_thread():
            spectra, counts = self._shown(most)
        view = max(counts, key=counts.__getitem__)
        k = int(np.clip(counts[view], 1, min(most, self.matrix.n_nodes)))
        return k, {**_describe(spectra[view], k), "blocks_by_view": counts}

    def eigengap(self, most: int) -> tuple[int, dict[str, Any]]:
        """The k before the widest gap between singular values, and the evidence.

        The first value is the mean's and always stands apart, so its gap is left out.
        """
        # In the paper's matrix, one vector serves a block on each side. In the others it takes two.
        halved = self.matrix.two_sided and self.method == "paper"
        doubled = self.matrix.two_sided and not halved
        with one_thread():
            spectrum = self._leading(min(most + 1, self.matrix.n_nodes))
        gaps = -np.diff(spectrum.svd.values[1 + doubled : most // (1 + halved) + 1])
        k = int(gaps.argmax()) + 2 + doubled if len(gaps) else 1
        return k * (1 + halved), _describe(spectrum, most)

    @cached_property
    def _views(self) -> Views:
        return Views(self.matrix, self.seed)

    def _leading(self, k: int) -> Spectrum:
        raw = "binary" if self.binary else "count"
        return self._views.leading(raw if self.method == "paper" else "presence", k)

    def _shown(self, most: int, hasty: bool = False) -> tuple[dict[str, Spectrum], dict[str, int]]:
        """The spectrum of each view that is worth a look, and how many blocks it shows."""
        matrix, views = self.matrix, self._views
        spectra = {"presence": views.outliers("presence", most, hasty)}
        counts = {"presence": spectra["presence"].n_outliers}
        blind = counts["presence"] <= 1 + matrix.two_sided or matrix.active_share > SATURATED
        if blind or (matrix.n_entries <= SMALL_MATRIX and counts["presence"] < most):
            for view in (v for v in views.beyond_presence if blind or v != "direction"):
                spectra[view] = spectrum = views.outliers(view, most)
                level = spectrum.threshold * (1 if blind else PLAIN)
                # Direction has no vector for the mean, which the symmetric views count as a block.
                counts[view] = int((spectrum.svd.values > level).sum()) + (view == "direction")
        return spectra, counts

    def _spectral(self, k: int) -> tuple[np.ndarray, Spectrum]:
        """k-means on the embedding, and nothing more."""
        matrix = self.matrix
        if self.method == "paper":
            n_vectors = -(-k // (1 + matrix.two_sided))
            spectrum = self._leading(n_vectors)
            rows = paper_embedding(spectrum, n_vectors, matrix.undirected)
        else:
            spectrum = self._leading(k)
            rows = regular_embedding([(spectrum, k)])
        labels = cluster_rows(matrix, rows, k, self.seed)
        if matrix.two_sided:
            labels = with_sides_apart(matrix, labels, k, self.seed)
        return labels, spectrum

    def _search(
        self, least: int, most: int, earlier: np.ndarray | None
    ) -> tuple[Outcome, dict[str, Any]]:
        """Search by description length, from the blocks that the whole matrix's spectrum shows."""
        matrix, n = self.matrix, self.matrix.n_nodes
        small = matrix.n_entries <= SMALL_LOG
        first = FIRST_BLOCKS_IF_SMALL if small else FIRST_BLOCKS
        spectra, counts = self._shown(first, hasty=True)
        view = max(counts, key=counts.__getitem__)
        k = int(np.clip(counts[view], 1, min(first, n)))
        complete = k < first and not matrix.two_sided
        if k <= 1 + matrix.two_sided:
            start = np.zeros(n, np.int32)
        elif complete:
            start, _ = robust_blocks(self._views, k, self.seed)
        else:
            # One side may have more blocks than the matrix has vectors, if the other has fewer.
            n_clusters = min(k * (1 + 2 * matrix.two_sided), n)
            rows = regular_embedding([(spectra[view], k)])
            start = rough_clusters(matrix, rows, n_clusters, self.seed, 1)[0].labels
        shown = {view: min(spectrum.n_outliers, first) for view, spectrum in spectra.items()}
        blurred = 1 + matrix.two_sided < shown["presence"] < shown.get("volume", 0)
        weighting = Weighting.of(matrix, blurred).suited_to(without_gaps(2 * start + matrix.sides))
        starts, more = [start], 2 * k + SPARE_BLOCKS
        if small and complete and not weighting.corrected and more <= min(FEW_BLOCKS, n // 2):
            starts.append(robust_blocks(self._views, more, self.seed)[0])
        evidence = {**_describe(spectra[view], k), "blocks_by_view": counts, "spectral_blocks": k}
        del spectra, self._views  # The workers need the room.
        request = Request(weighting, starts, complete, least, most, earlier, self.seed)
        outcome = shortest_blocks(matrix, request)
        return outcome, {**evidence, "nats_saved": round(outcome.saved, 1)}


def by_falling_size(labels: np.ndarray) -> np.ndarray:
    """Renumber blocks from the largest down; of equal ones, the one with the first node leads."""
    sizes = np.bincount(labels)
    first = np.full(len(sizes), len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    return np.argsort(np.lexsort((first, -sizes))).astype(np.int32)[labels]


def _describe(spectrum: Spectrum, k: int) -> dict[str, Any]:
    values = spectrum.svd.values[: max(k + 5, 15)]
    return {
        "view": spectrum.view,
        "singular_values": values.tolist(),
        "threshold": spectrum.threshold or None,
    }
