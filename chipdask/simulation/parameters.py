"""Simulations from parameters that the user gives."""

from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from chipdask.dynamics.counts import ALL_LISTED
from chipdask.errors import InputError, option
from chipdask.intensity import BlockPairs, Nodes, Term
from chipdask.intensity.terms.baseline import Baseline
from chipdask.intensity.terms.excitation import Excitation
from chipdask.settings import Seed, as_seed, check_switch
from chipdask.simulation import towns
from chipdask.simulation.logs import Simulation
from chipdask.simulation.world import World


def simulate(
    *,
    n_nodes: int,
    duration: float,
    mu: ArrayLike | None = None,
    m: ArrayLike = 0.0,
    beta: ArrayLike = 1.0,
    reply: ArrayLike = 0.0,
    n_blocks: int | None = None,
    pi: ArrayLike | None = None,
    undirected: bool = False,
    conversations: float | None = None,
    inside: float = 0.7,
    random_state: Seed = 0,
) -> Simulation:
    """Set up an exact simulation of CHIP over the times from 0 to `duration`.

    Parameters
    ----------
    n_nodes : int
        Nodes are numbered from 0 and dealt to the blocks in random order.
    duration : float
        The length of the window.
    mu, m, beta : float, (inside, across) or array of shape (k, k)
        Baseline rate per pair, branching ratio (alpha / beta) and decay.
    reply : float, (inside, across) or array of shape (k, k)
        The expected replies from a to b to each event from b to a. They share `beta`.
    n_blocks : int, optional
        Needed unless `pi` or a matrix gives it.
    pi : array of shape (k,), optional
        The blocks' shares of the nodes. Equal by default.
    undirected : bool
        One process per unordered pair. The matrices must then be symmetric.
    conversations : float, optional
        In place of `mu`: draw a *town* with about this many conversations. Its blocks are of very
        different sizes unless `pi` is given, and both ends of a conversation are picked by the
        nodes' activity, which has a long tail.
    inside : float
        In a town, the chance that a receiver is picked from the sender's block and not from all.
    random_state : int
        The same seed gives the same log, on any number of workers.

    Examples
    --------
    >>> log = simulate(n_nodes=40, n_blocks=2, duration=100, mu=(0.01, 0.001), m=0.5, beta=2)
    >>> list(log.to_pandas().columns), log.blocks.value_counts().tolist()
    (['sender', 'receiver', 'time'], [20, 20])
    """
    check_switch("undirected", undirected)
    if (mu is None) == (conversations is None):
        raise InputError(f"Give one of {option('mu')} and {option('conversations')}.")
    given = {"mu": 0.0 if mu is None else mu, "m": m, "beta": beta, "reply": reply}
    try:
        arrays = {name: np.asarray(value, np.float64) for name, value in given.items()}
    except (TypeError, ValueError) as error:
        raise InputError(f"mu, m, beta and reply must hold numbers: {error}") from None
    if n_blocks is None:
        shapes = [len(a) for a in arrays.values() if a.ndim == 2]
        n_blocks = np.size(pi) if pi is not None else max(shapes, default=1)
    if not 1 <= n_blocks <= n_nodes or n_nodes < 2:
        raise InputError(
            f"Cannot simulate {n_blocks} blocks over {n_nodes} nodes: "
            "it takes at least two nodes, and from one block to as many as there are nodes."
        )
    pairs = BlockPairs(n_blocks, undirected)
    if n_blocks > ALL_LISTED and all(array.ndim < 2 for array in arrays.values()):
        pairs = BlockPairs.listing(n_blocks, undirected, *np.empty((2, 0)))
    mus, ms, betas, replies = (_by_block_pair(name, a, pairs) for name, a in arrays.items())
    if not betas.all():
        raise InputError("beta must be above 0.")
    if undirected and replies.any():
        raise InputError("An undirected log has no replies; put them into m.")
    seed = as_seed(random_state)
    rng = np.random.default_rng([seed, 0])
    if conversations is not None and pi is None:
        pi = towns.block_shares(n_blocks)
    labels, ids = (
        rng.permutation(_deal(n_nodes, n_blocks, pi)),
        pd.Index(np.arange(n_nodes), name="node"),
    )
    nodes = Nodes.of(ids, np.arange(n_nodes), labels, pairs).without_ids()
    baseline: Term = Baseline(mus)
    if conversations is not None:
        if not (
            isinstance(conversations, Real) and 0 < conversations < np.inf and 0 <= inside <= 1
        ):
            raise InputError(
                f"{option('conversations')} must be a positive number, and {option('inside')} a "
                f"chance from 0 to 1, not {conversations!r} and {inside!r}."
            )
        mean = conversations / nodes.n_pairs.sum() / np.float64(duration or np.nan)
        baseline = towns.TownBaseline(mus + mean, towns.draw_activity(n_nodes, rng), inside)
    bursts = Excitation(betas[:, None], np.column_stack([ms, replies])[..., None])
    world = World((baseline, bursts), nodes, duration)
    return Simulation(pd.Series(labels, index=ids, name="block"), world, seed)


def _by_block_pair(name: str, value: np.ndarray, pairs: BlockPairs) -> np.ndarray:
    k = pairs.k
    if value.shape not in {(), (1,), (2,), (k, k)}:
        raise InputError(
            f"{name} must be one number, two (inside and across blocks) or a {k} by {k} matrix."
        )
    if not (np.isfinite(value) & (value >= 0)).all():
        raise InputError(f"{name} must be finite and not negative.")
    if value.ndim < 2:
        return np.where(pairs.inside, value.flat[0], value.flat[-1])
    if pairs.undirected and not np.array_equal(value, value.T):
        raise InputError(f"{name} must be symmetric for an undirected log.")
    return value.flatten()


def _deal(n_nodes: int, k: int, pi: ArrayLike | None) -> np.ndarray:
    shares = np.ones(k) if pi is None else np.asarray(pi, np.float64)
    if shares.shape != (k,) or not (np.isfinite(shares) & (shares > 0)).all():
        raise InputError(f"pi must be {k} positive shares, one for each block.")
    ends = np.rint(np.cumsum(shares) / shares.sum() * n_nodes).astype(np.int64)
    return np.repeat(np.arange(k), np.diff(ends, prepend=0))
