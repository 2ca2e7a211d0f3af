"""What the models share: fitting, the fitted attributes, and what can be done with a fit."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from chipdask.model import fitting, intervals
from chipdask.model.histories import read_history
from chipdask.model.result import Result
from chipdask.model.settings import SELECTIONS, Settings
from chipdask.model.summary import summary
from chipdask.read import read_events
from chipdask.settings import Seed, as_seed
from chipdask.simulation import Simulation
from chipdask.store import reserve
from chipdask.store.folder import Location, Options

if TYPE_CHECKING:
    from chipdask.forecast import Forecast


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
        random_state: Seed = 0,
    ) -> None:
        self._keep(locals())

    def _keep(self, arguments: dict[str, Any]) -> None:
        """scikit-learn reads parameters from each class's signature, and wants them as given."""
        for name in self._get_param_names():
            setattr(self, name, arguments[name])

    def fit(self, events: Any, blocks: Any = None, *, y: Any = None) -> Self:
        """Fit the model, on the current `distributed` client or else on threads.

        Parameters
        ----------
        events : EventLog, frame or path
            Anything that `read_events` takes with no options.
        blocks : pandas.Series or dict, optional
            Known groups, from node id to any label, in place of clustering. Blocks are numbered in
            the labels' sorted order, and `nodes_["group"]` keeps the labels.
        y
            Ignored, as by all of scikit-learn's unsupervised estimators.
        """
        settings = Settings(self._model, **self.get_params())
        self._fitted = fitting.fit(read_events(events), settings, blocks)
        return self

    def fit_predict(self, events: Any, blocks: Any = None, *, y: Any = None) -> pd.Series:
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

    def coarsen(self, n_blocks: int) -> pd.Series:
        """From node id to one of `n_blocks` groups of groups, each a union of the fitted blocks.

        They are numbered by falling size, and each coarser set is made of unions of a finer one's.
        """
        groups = self._result.coarse_blocks(n_blocks)[self._result.labels]
        rank = np.argsort(np.argsort(-np.bincount(groups), kind="stable"))
        return pd.Series(rank[groups], index=self._result.nodes.index, name="block")

    def intensity(self, events: Any, queries: pd.DataFrame) -> pd.DataFrame:
        """The model's rate at each (sender, receiver, time) of a frame, given the history `events`.

        It returns the queries in their order, with the pair's `rate` and its `share` of all that
        the sender starts at that time. Each row sees only the events strictly before its own time.
        """
        from chipdask.evaluation import intensity_at

        return intensity_at(self._result, read_history(self._result, events), queries)

    def score(self, events: Any, since: Any = None, *, y: Any = None) -> float:
        """The predictive log-likelihood of each event at or after `since`; higher is better.

        Earlier events are the history. Without `since`, all the events are scored.
        """
        from chipdask.evaluation import score_events

        return score_events(self._result, read_history(self._result, events), since)

    def forecast(
        self,
        events: Any,
        horizon: Any,
        *,
        at: Any = None,
        top: int | None = None,
        per_sender: int | None = None,
        adapt: bool = True,
    ) -> pd.DataFrame:
        """The pairs most likely to have an event within `horizon`, given the history `events`.

        Parameters
        ----------
        horizon
            A number in the log's unit, or text such as "7d".
        at
            When it starts. By default that is the history's end.
        top, per_sender
            How many pairs to list in all (1,000 if neither is given), and for each sender.
        adapt : bool
            Whether a model other than `Adaptive` first learns that model's terms from the history.
        """
        options = {"at": at, "top": top, "per_sender": per_sender, "adapt": adapt}
        return self._forecast(events, horizon, **options).pairs

    def forecast_volumes(
        self, events: Any, horizon: Any, *, at: Any = None, level: float = 0.9, adapt: bool = True
    ) -> pd.DataFrame:
        """Each block pair's expected events within `horizon`, with a prediction interval.

        `attrs["total"]` has the same three figures for all events.
        """
        found = self._forecast(events, horizon, at=at, top=1, level=level, adapt=adapt)
        found.volumes.attrs["total"] = dict(
            zip(("expected", "low", "high"), found.total, strict=True)
        )
        return found.volumes

    def _forecast(self, events: Any, horizon: Any, **options: Any) -> "Forecast":
        from chipdask.forecast import read_and_forecast

        return read_and_forecast(
            self._result, read_history(self._result, events), horizon, **options
        )

    def anomalies(
        self,
        events: Any,
        since: Any,
        until: Any = None,
        *,
        by: str = "pair",
        direction: str = "up",
        top: int = 1000,
        adapt: bool = True,
    ) -> pd.DataFrame:
        """The pairs, nodes or block pairs whose events from `since` up to `until` are most unusual.

        `by` is "pair", "node" or "block_pair", and `direction` is "up" (excess), "down" (silence)
        or "both". `events` holds the history too. Without `until` the window runs to the last
        event. Rows with `q_value` below 0.05 are findings. Without `adapt`, counts are set against
        the model's rates alone and not against each one's habits.
        """
        from chipdask.anomalies import anomalies

        options: dict[str, Any] = {"by": by, "direction": direction, "top": top, "adapt": adapt}
        log = read_history(self._result, events)
        return anomalies(self._result, log, since, until=until, **options)

    def simulate(self, duration: Any = None, *, random_state: Seed = 0) -> Simulation:
        """A new log over the same nodes and blocks, by default as long as the fitted one."""
        return self._result.simulation(duration, as_seed(random_state))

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
