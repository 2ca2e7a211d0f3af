"""Finding blocks by each method, and their number. One finder serves any list of k."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from chipdask.assign.count_model import CountModel
from chipdask.assign.kmeans import cluster_rows, rough_clusters
from chipdask.assign.refine import refine_all
from chipdask.embed import spectra
from chipdask.embed.spectra import Spectrum
from chipdask.engine import Step
from chipdask.matrix import CountMatrix

SATURATED = 0.5
"""With more than this share of pairs active, who meets whom no longer tells everything."""
STARTS = 4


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
    _spectra: dict[str, tuple[int, Spectrum]] = field(default_factory=dict)

    def find(self, k: int) -> Blocks:
        n = self.matrix.n_nodes
        if k in (1, n):
            return Blocks(np.arange(n, dtype=np.int32) % k, {})
        if self.method == "robust":
            labels, spectrum = self._robust(k)
        else:
            spectrum = self._leading(k)
            if self.method == "paper":
                rows = spectra.paper_embedding(spectrum, k, self.matrix.undirected)
            else:
                rows = spectra.regular_embedding([(spectrum, k)])
            labels = cluster_rows(self.matrix, rows, k, self.seed)
        return Blocks(by_falling_size(labels, k), _describe(spectrum, k))

    def bethe_hessian(self, most: int) -> tuple[int, dict[str, Any]]:
        """The number of singular values that stand out of the noise, and the evidence."""
        matrix, views = self.matrix, ["presence"]
        counts = {"presence": self._search("presence", most).n_outliers}
        active = matrix.entries @ (matrix.forward > 0) / (matrix.n_nodes * (matrix.n_nodes - 1))
        if counts["presence"] <= 1 or active > SATURATED:
            views += self._other_views
        # Direction has no vector for the mean, which the symmetric views count as a block.
        counts = {v: self._search(v, most).n_outliers + (v == "direction") for v in views}
        view = max(counts, key=counts.__getitem__)
        k = int(np.clip(counts[view], 1, most))
        return k, {**_describe(self._search(view, most), k), "blocks_by_view": counts}

    def eigengap(self, most: int) -> tuple[int, dict[str, Any]]:
        """The k before the widest gap between singular values, and the evidence.

        The first value is the mean's and always stands apart, so its gap is left out.
        """
        spectrum = self._leading(min(most + 1, self.matrix.n_nodes))
        gaps = -np.diff(spectrum.svd.values[1 : most + 1])
        k = int(gaps.argmax()) + 2 if len(gaps) else 1
        return k, _describe(spectrum, most)

    @property
    def _other_views(self) -> list[str]:
        views = ["volume", "bursts"] if self.matrix.forward.max() > 1 else []
        return views if self.matrix.undirected else [*views, "direction"]

    def _leading(self, k: int) -> Spectrum:
        return self._spectrum("paper" if self.method == "paper" else "presence", k)

    def _spectrum(self, view: str, k: int) -> Spectrum:
        if self._spectra.get(view, (0,))[0] < k:
            k = max(k, self.widest)
            if view == "paper":
                spectrum = spectra.paper_spectrum(self.matrix, self.binary, k, self.seed)
            else:
                spectrum = spectra.regular_spectrum(self.matrix, view, k, self.seed)
            self._spectra[view] = k, spectrum
        return self._spectra[view][1]

    def _search(self, view: str, most: int) -> Spectrum:
        """A spectrum that holds every outlier, up to `most`."""
        known, spectrum = self._spectra.get(view, (0, None))
        if spectrum is None or known < min(most, spectrum.n_outliers):
            spectrum = spectra.regular_spectrum(self.matrix, view, most, self.seed, search=True)
            self._spectra[view] = min(most, spectrum.n_outliers), spectrum
        return spectrum

    def _robust(self, k: int) -> tuple[np.ndarray, Spectrum]:
        """Refine a start from each promising view, and keep the likeliest result."""
        matrix = self.matrix
        small = matrix.n_entries * k <= 4 * spectra.SMALL_MATRIX
        presence = self._spectrum("presence", k)
        shown = {"presence": min(presence.n_outliers, k)}
        if small or shown["presence"] < k:
            shown |= {v: min(self._search(v, k).n_outliers, k) for v in self._other_views}
        turning = shown.pop("direction", 0)
        views = list(shown) if small else [max(shown, key=shown.__getitem__)]
        extra = [(self._search("direction", k), turning)] if turning else []
        mixes = [extra, []] if extra and small else [extra]
        starts = [
            (labels, spectrum)
            for spectrum in (self._spectrum(view, k) for view in views)
            for mix in mixes
            for labels in rough_clusters(
                matrix, spectra.regular_embedding([(spectrum, k), *mix]), k, self.seed, STARTS if small else 1
            )
        ]
        model = CountModel(matrix, by_volume=shown.get("volume", 0) > shown["presence"])
        results = refine_all(matrix, model, [labels for labels, _ in starts], k, self.seed)
        self.debug = model, starts, results, shown
        # Rounded, so that of equal results the first wins on any machine.
        best = int(np.argmax([round(result.log_likelihood, 3) for result in results]))
        return results[best].labels, starts[best][1]


def by_falling_size(labels: np.ndarray, k: int) -> np.ndarray:
    """Renumber blocks from the largest down; of equal ones, the one with the first node leads."""
    first = np.empty(k, np.int64)
    first[labels[::-1]] = np.arange(len(labels))[::-1]
    order = np.lexsort((first, -np.bincount(labels, minlength=k)))
    return np.argsort(order).astype(np.int32)[labels]


def _describe(spectrum: Spectrum, k: int) -> dict[str, Any]:
    values = spectrum.svd.values[: max(k + 5, 15)]
    return {
        "view": spectrum.view,
        "singular_values": values.tolist(),
        "threshold": spectrum.threshold or None,
    }
