"""The models, and `load`."""

from dataclasses import asdict

import pandas as pd

from chipdask.estimators.base import BlockModel
from chipdask.intensity.terms.excitation import Excitation
from chipdask.intensity.terms.opening import Opening
from chipdask.model.saving import load_result
from chipdask.model.settings import SELECTIONS
from chipdask.settings import Seed
from chipdask.store.folder import Location, Options


class CHIP(BlockModel):
    """Community Hawkes Independent Pairs (Arastuie, Paul and Xu, NeurIPS 2020).

    Each pair of nodes is a self-exciting process, whose parameters depend on the nodes' blocks.

    Parameters
    ----------
    n_blocks : int or "auto"
    method : "robust" or "paper"
        Regularised and refined blocks with maximum likelihood, or the paper's Algorithm 1.
    undirected : bool
        Treat i to j and j to i as one pair.
    selection : "description-length", "bethe-hessian", "eigengap" or "held-out"
        How "auto" chooses.
    max_blocks : int, optional
        The most that "auto" may choose. The last three rules stop at 50 unless it is given.
    matrix : "count" or "binary"
        What the paper method clusters.
    largest_component : bool
        Keep only the largest connected set of nodes.
    counts_only : bool
        Estimate mu and m from the counts' moments, and skip beta.
    random_state : int, RandomState or None

    Attributes
    ----------
    labels_ : pandas.Series
        From node id to block. Blocks are numbered from 0 by falling size.
    nodes_, block_pairs_ : pandas.DataFrame
        A row per node, and per block pair.
    pi_ : ndarray of shape (k,)
        The blocks' shares of the nodes.
    mu_, m_, alpha_, beta_ : ndarray of shape (k, k)
        From the row's block to the column's: baseline rate, branching ratio, jump and decay.
    selection_ : dict
        The evidence for `n_blocks_`.
    n_blocks_, n_events_, n_nodes_, duration_, log_likelihood_, dropped_

    Examples
    --------
    >>> import chipdask
    >>> log = chipdask.simulate(n_nodes=60, n_blocks=3, duration=300, mu=(0.01, 0.001), m=0.6)
    >>> model = chipdask.CHIP().fit(log.to_pandas())
    >>> model.labels_.value_counts().tolist(), float(model.m_[0, 0].round(1))
    ([20, 20, 20], 0.6)
    """

    _model = "chip"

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
        counts_only: bool = False,
        random_state: Seed = 0,
    ) -> None:
        self._keep(locals())


class Reciprocal(BlockModel):
    """CHIP with replies and many time scales.

    It takes `CHIP`'s parameters but `counts_only`; `method` only says how blocks are found. `m_` is
    the sum of a block pair's weights, and `beta_` their mean decay on the log scale.

    Attributes
    ----------
    decays_ : ndarray of shape (q,)
        The bank of decays, chosen from the gaps between events.
    self_weights_, reply_weights_ : ndarray of shape (k, k, q)
        The events from a to b that are set off, at each decay, by one of the same pair and
        direction, and by one the other way.
    """

    _model = "reciprocal"

    decays_ = property(lambda self: self._bank.decays[0].copy())
    self_weights_ = property(
        lambda self: self._result.intensity.pairs.square(self._bank.weights[:, 0])
    )
    reply_weights_ = property(
        lambda self: self._result.intensity.pairs.square(self._bank.weights[:, 1])
    )

    @property
    def _bank(self) -> Excitation:
        return next(term for term in self._result.intensity.terms if isinstance(term, Excitation))


class Adaptive(BlockModel):
    """The model for real logs: a weekly rhythm, nodes that come and go, and a choice of partner.

    It starts from CHIP, and keeps each further term that predicts the late events better. It takes
    `CHIP`'s parameters but `counts_only`; `method` only says how blocks are found. `mu_`, `m_` and
    `beta_` sum its terms up in CHIP's symbols.

    Attributes
    ----------
    rhythm_ : pandas.Series
        From the hour of the week, where 0 is Monday's first, to a relative rate with mean 1.
    causes_ : pandas.DataFrame
        By block pair: the shares of events that are `repeats`, `replies`, `returns` to a known
        partner and `new_contacts`.
    weights_ : pandas.DataFrame
        A row for each `term`, `part` and `decay`: its `weight`, with the error `weight_se`.

    Examples
    --------
    >>> import chipdask
    >>> log = chipdask.simulate(n_nodes=40, duration=500, mu=0.002, m=0.2, reply=0.4)
    >>> chipdask.Adaptive(n_blocks=1).fit(log.to_pandas()).causes_["replies"].round(1).tolist()
    [0.4]
    """

    _model = "adaptive"

    causes_ = property(lambda self: self._result.causes.copy())

    @property
    def rhythm_(self) -> pd.Series:
        profile = self._result.intensity.rhythm.profile
        return pd.Series(profile.copy(), pd.RangeIndex(len(profile), name="hour"), name="rhythm")

    @property
    def weights_(self) -> pd.DataFrame:
        intensity, columns = (
            self._result.intensity,
            ["term", "part", "decay", "weight", "weight_se"],
        )
        tables = [
            term.tables(intensity.pairs)[term.name].assign(term=term.name).query("weight > 0")
            for term in intensity.terms
            if isinstance(term, Opening)
        ]
        return (
            pd.concat(tables, ignore_index=True)[columns]
            if tables
            else pd.DataFrame(columns=columns)
        )


class Poisson(BlockModel):
    """The baseline with one steady rate, `mu_`, for the pairs of each block pair.

    It takes `CHIP`'s parameters but `counts_only`.
    """

    _model = "poisson"


class BHM(BlockModel):
    """The block Hawkes model (Junuthula et al. 2019), in which a whole block pair is one process.

    It takes `CHIP`'s parameters but `counts_only`, and cannot forecast single pairs.

    Parameters
    ----------
    local_search : bool, optional
        Whether to improve the spectral blocks node by node, which is refused above 500 nodes,
        20,000 events or 50 blocks. By default it is done wherever it is allowed.
    """

    _model = "bhm"

    def __init__(
        self,
        n_blocks: int | str = "auto",
        *,
        local_search: bool | None = None,
        method: str = "robust",
        undirected: bool = False,
        selection: str = SELECTIONS[0],
        max_blocks: int | None = None,
        matrix: str = "count",
        largest_component: bool = False,
        random_state: Seed = 0,
    ) -> None:
        self._keep(locals())


def load(path: Location, *, storage_options: Options = None) -> BlockModel:
    """The fitted model in a result folder. A damaged or incomplete one raises `InputError`."""
    result = load_result(path, storage_options)
    settings = asdict(result.settings)
    # The first class to name the model, and not one that a user has derived from it.
    model = next(
        k for k in BlockModel.__subclasses__() if getattr(k, "_model", None) == settings["model"]
    )()
    model.set_params(**{name: settings[name] for name in model.get_params()})
    model._fitted = result
    return model
