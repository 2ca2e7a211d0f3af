"""What the four models share: fitting, the fitted attributes, and what can be done with a fit."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from chipdask.model import fitting, intervals
from chipdask.model.result import Result
from chipdask.model.settings import SELECTIONS, Settings
from chipdask.model.summary import summary
from chipdask.read import read_events
from chipdask.store import reserve
from chipdask.store.folder import Location, Options

if TYPE_CHECKING:
    from chipdask.use.simulate import Simulation


class BlockModel(BaseEstimator):
    """See `CHIP` for the parameters and the fitted attributes."""

    _model: ClassVar[str]

    def __init__(
        self,
        n_blocks: int | str = "auto",
        *,
        method: str = "robust",
        undirected: bool = False,
        selection: str = SELECTIONS[0],
        max_blocks: int | None = None,
        matrix: str = "count",
        largest_component: bool = False,
        random_state: int | None = 0,
    ) -> None:
        self.n_blocks = n_blocks
        self.method = method
        self.undirected = undirected
        self.selection = selection
        self.max_blocks = max_blocks
        self.matrix = matrix
        self.largest_component = largest_component
        self.random_state = random_state

    def fit(self, events: Any, blocks: Any = None) -> Self:
        """Fit the model, on the current `distributed` client or else on threads.

        Parameters
        ----------
        events : EventLog, frame or path
            Anything that `read_events` takes with no options.
        blocks : pandas.Series or dict, optional
            Known groups, from node id to any label, in place of clustering. Blocks are numbered in
            the labels' sorted order, and `nodes_["group"]` keeps the labels.
        """
        settings = Settings(self._model, **self.get_params())
        self._fitted = fitting.fit(read_events(events), settings, blocks)
        return self

    def fit_predict(self, events: Any, blocks: Any = None) -> pd.Series:
        """Fit, and return `labels_`."""
        return self.fit(events, blocks).labels_

    @property
    def _result(self) -> Result:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet; call fit first.")
        return self._fitted

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    labels_ = property(lambda self: self._result.nodes["block"].copy())
    nodes_ = property(lambda self: self._result.nodes.copy())
    block_pairs_ = property(lambda self: self._result.block_pairs.copy())
    n_blocks_ = property(lambda self: self._result.n_blocks)
    pi_ = property(lambda self: self._result.sizes / self.n_nodes_)
    mu_ = property(lambda self: self._result.matrix("mu"))
    m_ = property(lambda self: self._result.matrix("m"))
    alpha_ = property(lambda self: self._result.matrix("alpha"))
    beta_ = property(lambda self: self._result.matrix("beta"))
    log_likelihood_ = property(lambda self: self._result.log_likelihood)
    selection_ = property(lambda self: dict(self._result.selection))
    n_events_ = property(lambda self: self._result.log.n_events)
    n_nodes_ = property(lambda self: len(self._result.nodes))
    duration_ = property(lambda self: self._result.log.duration)
    dropped_ = property(lambda self: dict(self._result.log.dropped))

    def summary(self) -> str:
        """The fit in a screenful of text, as `chipdask fit` prints it."""
        return summary(self._result)

    def confidence_intervals(self, level: float = 0.95, simultaneous: bool = False) -> pd.DataFrame:
        """A row per block pair with `mu`, `mu_low`, `mu_high`, and the same for m, alpha and beta.

        With `simultaneous`, a parameter's intervals hold for all block pairs at once (Bonferroni).
        The paper method gives the paper's formulas, for mu and m only; they are too narrow.
        """
        return intervals.confidence_intervals(self._result, level, simultaneous)

    def mu_differences(self, level: float = 0.95, simultaneous: bool = False) -> pd.DataFrame:
        """Whether each block starts more conversations inside itself than with each other block.

        `difference` is mu inside `block` less mu from `sender_block` to `receiver_block`, with the
        interval from `low` to `high`.
        """
        return intervals.mu_differences(self._result, level, simultaneous)

    def goodness_of_fit(self) -> pd.DataFrame:
        """A row per block pair: a test of its rescaled waits, and the size of any misfit."""
        return self._result.checks.residuals.copy()

    def pair_counts(self) -> pd.DataFrame:
        """How many pairs had how many events, observed and under the model."""
        return self._result.checks.pair_counts.copy()

    def forecast(
        self, events: Any, horizon: Any, *, at: Any = None, top: int = 1000
    ) -> pd.DataFrame:
        """The `top` pairs by chance of an event within `horizon`, given the history `events`.

        The horizon is a number in the log's unit, or text such as "7d". It starts `at` a time, by
        default the history's end.
        """
        from chipdask.use.forecast import forecast

        return forecast(self._result, read_events(events), horizon, at=at, top=top)

    def forecast_volumes(
        self, events: Any, horizon: Any, *, at: Any = None, level: float = 0.9
    ) -> pd.DataFrame:
        """Each block pair's expected events within `horizon`, with a prediction interval."""
        from chipdask.use.forecast import forecast_volumes

        return forecast_volumes(self._result, read_events(events), horizon, at=at, level=level)

    def anomalies(
        self, events: Any, since: Any, *, top: int = 1000, by: str = "pair"
    ) -> pd.DataFrame:
        """The pairs, or with `by="node"` the nodes, that surprise most `since` a time."""
        from chipdask.use.score import anomalies

        return anomalies(self._result, read_events(events), since, top=top, by=by)

    def simulate(self, duration: Any = None, *, random_state: int = 0) -> "Simulation":
        """A new log over the same nodes and blocks, by default as long as the fitted one."""
        from chipdask.use.simulate import simulation_like

        return simulation_like(self._result, duration, random_state)

    def save(
        self, path: Location, *, overwrite: bool = False, storage_options: Options = None
    ) -> None:
        """Write a result folder, with its report, to a local path or an fsspec URL."""
        from chipdask.publishing import publish

        result = self._result
        with reserve(path, overwrite=overwrite, storage_options=storage_options) as slot:
            publish(slot, result)

    def _repr_html_(self) -> str | None:
        from chipdask.report import notebook_html

        return notebook_html(self._result) if self.__sklearn_is_fitted__() else None

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        html = self._repr_html_()
        return {"text/plain": repr(self), **({"text/html": html} if html else {})}
