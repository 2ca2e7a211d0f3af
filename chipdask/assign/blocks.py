"""Finding blocks by each method, and their number. One finder serves any list of k."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from chipdask.assign.kmeans import cluster_rows
from chipdask.assign.robust import robust_blocks
from chipdask.embed.spectra import SMALL_MATRIX, Spectrum, paper_embedding, regular_embedding
from chipdask.embed.views import Views
from chipdask.engine.threads import one_thread
from chipdask.matrix import CountMatrix

SATURATED = 0.5
"""With more than this share of pairs active, who meets whom no longer tells everything."""
PLAIN = 1.5
"""Where presence shows blocks, other views add only those this many times above the threshold."""


@dataclass(frozen=True)
class Blocks:
    labels: np.ndarray
    """int32, (nodes,), numbered by falling block size."""
    evidence: dict[str, Any]
    """The spectrum behind them, as plain values."""


@dataclass
class BlockFinder:
    """Keeps each decomposition, so that the largest k asked for pays for all the others."""

    matrix: CountMatrix
    method: str
    """"robust", "paper", or "regular": the regularised binary embedding with no refinement."""
    binary: bool
    seed: int
    widest: int = 1
    """The largest k that will be asked for."""

    def find(self, k: int, earlier: np.ndarray | None = None) -> Blocks:
        """Exactly k blocks, none of them empty. The robust method favours k `earlier` ones."""
        n = self.matrix.n_nodes
        if k in (1, n):
            return Blocks(np.arange(n, dtype=np.int32) % k, {})
        with one_thread():
            if self.method == "robust":
                labels, spectrum = robust_blocks(self._views, k, self.seed, earlier)
            else:
                spectrum = self._leading(k)
                if self.method == "paper":
                    rows = paper_embedding(spectrum, k, self.matrix.undirected)
                else:
                    rows = regular_embedding([(spectrum, k)])
                labels = cluster_rows(self.matrix, rows, k, self.seed)
        return Blocks(by_falling_size(labels, k), _describe(spectrum, k))

    def bethe_hessian(self, most: int) -> tuple[int, dict[str, Any]]:
        """The number of singular values that stand out of the noise, and the evidence."""
        matrix, views = self.matrix, self._views
        with one_thread():
            spectra = {"presence": views.outliers("presence", most)}
            blind = spectra["presence"].n_outliers <= 1 or matrix.active_share > SATURATED
            if blind or matrix.n_entries <= SMALL_MATRIX:
                others = [v for v in views.beyond_presence if blind or v != "direction"]
                spectra |= {view: views.outliers(view, most) for view in others}
        counts = {"presence": spectra["presence"].n_outliers}
        for view in list(spectra)[1:]:
            level = spectra[view].threshold * (1 if blind else PLAIN)
            # Direction has no vector for the mean, which the symmetric views count as a block.
            counts[view] = int((spectra[view].svd.values > level).sum()) + (view == "direction")
        view = max(counts, key=counts.__getitem__)
        k = int(np.clip(counts[view], 1, min(most, matrix.n_nodes)))
        return k, {**_describe(spectra[view], k), "blocks_by_view": counts}

    def eigengap(self, most: int) -> tuple[int, dict[str, Any]]:
        """The k before the widest gap between singular values, and the evidence.

        The first value is the mean's and always stands apart, so its gap is left out.
        """
        with one_thread():
            spectrum = self._leading(min(most + 1, self.matrix.n_nodes))
        gaps = -np.diff(spectrum.svd.values[1 : most + 1])
        k = int(gaps.argmax()) + 2 if len(gaps) else 1
        return k, _describe(spectrum, most)

    @cached_property
    def _views(self) -> Views:
        return Views(self.matrix, self.seed, self.widest)

    def _leading(self, k: int) -> Spectrum:
        raw = "binary" if self.binary else "count"
        return self._views.leading(raw if self.method == "paper" else "presence", k)


def by_falling_size(labels: np.ndarray, k: int) -> np.ndarray:
    """Renumber blocks from the largest down; of equal ones, the one with the first node leads."""
    first = np.full(k, len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    order = np.lexsort((first, -np.bincount(labels, minlength=k)))
    return np.argsort(order).astype(np.int32)[labels]


def _describe(spectrum: Spectrum, k: int) -> dict[str, Any]:
    values = spectrum.svd.values[: max(k + 5, 15)]
    return {
        "view": spectrum.view,
        "singular_values": values.tolist(),
        "threshold": spectrum.threshold or None,
    }
