"""The spectra of one count matrix, each computed once and only as far as it is needed."""

from dataclasses import dataclass, field

from chipdask.embed.spectra import Spectrum, paper_spectrum, regular_spectrum
from chipdask.matrix import CountMatrix

BLIND_VECTORS = 64
"""Past this many vectors, more are computed only as far as they stand out of the noise."""


@dataclass
class Views:
    """Keeps each decomposition for as long as it has the vectors that are asked for."""

    matrix: CountMatrix
    seed: int
    _known: dict[str, tuple[int, Spectrum]] = field(default_factory=dict)

    @property
    def beyond_presence(self) -> list[str]:
        """The other regularised views that can differ from presence in this log."""
        views = ["volume", "bursts"] if self.matrix.forward.max() > 1 else []
        return views if self.matrix.undirected or self.matrix.two_sided else [*views, "direction"]

    def leading(self, view: str, k: int) -> Spectrum:
        """A spectrum with the vectors that k blocks need."""
        if self._known.get(view, (0,))[0] < k:
            k = n_vectors = min(k, self.matrix.n_nodes)
            if view in ("count", "binary"):
                spectrum = paper_spectrum(self.matrix, view == "binary", k, self.seed)
            else:
                if k > BLIND_VECTORS:
                    n_vectors = min(k, max(BLIND_VECTORS, 2 * self.outliers(view, k).n_outliers))
                spectrum = regular_spectrum(self.matrix, view, n_vectors, self.seed)
            self._known[view] = k, spectrum
        return self._known[view][1]

    def outliers(self, view: str, most: int, hasty: bool = False) -> Spectrum:
        """A spectrum that holds every outlier, up to `most`. With more, a `hasty` one is rough."""
        known, spectrum = self._known.get(view, (0, None))
        if spectrum is None or known < min(most, spectrum.n_outliers):
            spectrum = regular_spectrum(
                self.matrix, view, most, self.seed, search=True, hasty=hasty
            )
            self._known[view] = min(most, spectrum.n_outliers), spectrum
        return spectrum
