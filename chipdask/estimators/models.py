"""The models, and `load`."""

from dataclasses import asdict

from chipdask.estimators.base import BlockModel
from chipdask.model.saving import load_result
from chipdask.model.settings import SELECTIONS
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
    selection : "bethe-hessian", "eigengap" or "held-out"
        How "auto" chooses, up to `max_blocks`.
    matrix : "count" or "binary"
        What the paper method clusters.
    largest_component : bool
        Keep only the largest connected set of nodes.
    counts_only : bool
        Estimate mu and m from the counts' moments, and skip beta.
    random_state : int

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
        random_state: int | None = 0,
    ) -> None:
        _keep(locals())


class Reciprocal(BlockModel):
    """CHIP with replies and many time scales: the best of the four at forecasting.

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

    decays_ = property(lambda self: self._result.rates.decays[0, 0].copy())
    self_weights_ = property(lambda self: self._result.rates.own.copy())
    reply_weights_ = property(lambda self: self._result.rates.reply.copy())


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
        random_state: int | None = 0,
    ) -> None:
        _keep(locals())


def _keep(arguments: dict[str, object]) -> None:
    """scikit-learn reads parameters from each class's signature, and wants them kept as given."""
    for name in arguments.keys() - {"self"}:
        setattr(arguments["self"], name, arguments[name])


def load(path: Location, *, storage_options: Options = None) -> BlockModel:
    """The fitted model in a result folder. A damaged or incomplete one raises `InputError`."""
    result = load_result(path, storage_options)
    settings = asdict(result.settings)
    model = {kind._model: kind for kind in (CHIP, Reciprocal, Poisson, BHM)}[settings["model"]]()
    model.set_params(**{name: settings[name] for name in model.get_params()})
    model._fitted = result
    return model
