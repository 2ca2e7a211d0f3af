"""From shards to the tiled count matrix. Counts are run lengths, so no event is touched."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from chipdask.engine import Engine, Parcels, call, exchange, fold, share, stage
from chipdask.engine.sorting import sort_integers
from chipdask.errors import InputError
from chipdask.matrix import kernels
from chipdask.matrix.tiles import CountMatrix, Tile
from chipdask.shard import Shard, ShardedLog

TILE_ENTRIES = 12_000_000
THREAD_TILE_ENTRIES = 3_500_000
"""On threads a task costs next to nothing, and sorting such a tile takes no fresh memory."""
TILE_ROWS = 2**20
"""A tile's rows of an SVD factor then take 64 MiB, however sparse the log."""
SMALLEST_TILE = 150_000
BAND_BITS = 14
"""Tiles begin and end on bands of rows, of which there are at most 2^BAND_BITS."""
MOST_EVENTS = 2**31 - 1
"""Of one pair in one direction, since both directions share a word."""


@dataclass(frozen=True)
class _Survey:
    load: np.ndarray
    """Entries in each band of rows."""
    kinds: np.ndarray
    """Distinct, sorted (events one way << 32 | events the other way)."""
    entries: np.ndarray


@dataclass(frozen=True)
class _Plan:
    kinds: np.ndarray
    tile_of_band: np.ndarray
    first_row: np.ndarray
    """(tiles + 1,)."""
    bits: tuple[int, int, int]
    """Of a band's rows, of a column and of a kind."""
    undirected: bool


def count_matrix(log: ShardedLog) -> CountMatrix:
    """Count the events of every pair, in tiles of about equal numbers of entries."""
    engine, n = log.engine, log.n_nodes
    with stage("matrix"):
        shift = max(0, n.bit_length() - BAND_BITS)
        surveys = [call(_survey, shard, n, shift, log.undirected) for shard in log.shards]
        survey = engine.fetch(fold(_merge_surveys, surveys))
        plan = _plan(survey, n, shift, engine, log.undirected)
        shared = share(plan)
        routed = [call(_route, shard, shared) for shard in log.shards]
        arrivals = exchange(engine, routed, len(plan.first_row) - 1)
        tiles = engine.hold([call(_tile, runs, shared, t) for t, runs in enumerate(arrivals)])
    forward, backward = (counts.astype(np.float64) for counts in np.divmod(survey.kinds, 2**32))
    n_senders = None if log.receiving is None else int((~log.receiving).sum())
    kinds = (forward, backward, survey.entries)
    return CountMatrix(engine, tiles, plan.first_row, log.undirected, *kinds, n_senders)


def _event_bounds(shard: Shard) -> np.ndarray:
    """The shard's bounds as they would be with a row for every event."""
    if not len(shard.count):
        return shard.bounds
    counts = shard.counts.ravel()
    if counts.max(initial=0) > MOST_EVENTS:
        raise InputError(
            f"One pair has {counts.max():,} events, and a fit takes at most {MOST_EVENTS:,}. "
            "Does the count column hold amounts, such as bytes, and not numbers of events?"
        )
    return np.append(0, np.cumsum(counts))


def _survey(shard: Shard, n_nodes: int, shift: int, undirected: bool) -> _Survey:
    load = np.zeros(((n_nodes - 1) >> shift) + 1, np.int64)
    small, large = kernels.survey_pairs(shard.low, shard.high, _event_bounds(shard), shift, load)
    seen = np.flatnonzero(small)
    out = np.concatenate([seen // kernels.SMALL, large >> 32])
    back = out if undirected else np.concatenate([seen % kernels.SMALL, large & 0xFFFFFFFF])
    pairs = np.concatenate([small[seen], np.ones_like(large)])
    kinds = np.concatenate([(out << 32) | back, (back << 32) | out])
    return _merge_surveys([_Survey(load, kinds, np.tile(pairs, 2))])


def _merge_surveys(surveys: list[_Survey]) -> _Survey:
    kinds, kind = np.unique(np.concatenate([s.kinds for s in surveys]), return_inverse=True)
    entries = np.bincount(kind, np.concatenate([s.entries for s in surveys]), len(kinds))
    return _Survey(np.sum([s.load for s in surveys], axis=0), kinds, entries.astype(np.int64))


def _plan(survey: _Survey, n_nodes: int, shift: int, engine: Engine, undirected: bool) -> _Plan:
    n_entries, n_bands = int(survey.load.sum()), len(survey.load)
    each = TILE_ENTRIES if engine.client else min(TILE_ENTRIES, THREAD_TILE_ENTRIES)
    rounds = ceil(n_entries / each / engine.slots)
    n_tiles = max(1, min(rounds * engine.slots, n_entries // SMALLEST_TILE))
    column_bits, kind_bits = n_nodes.bit_length(), len(survey.kinds).bit_length()
    even = np.searchsorted(np.cumsum(survey.load), np.arange(n_tiles) * n_entries / n_tiles)
    # A tile's rows must also fit in the bits that the column and the kind leave of a word.
    most_bands = max(1, min(TILE_ROWS, 1 << (63 - column_bits - kind_bits)) >> shift)
    first_band = np.union1d(even, np.arange(0, n_bands, min(most_bands, n_bands)))
    tile_of_band = np.searchsorted(first_band, np.arange(n_bands), side="right") - 1
    first_row = np.append(first_band << shift, n_nodes)
    bits = (shift, column_bits, kind_bits)
    return _Plan(survey.kinds, tile_of_band.astype(np.uint16), first_row, bits, undirected)


def _route(shard: Shard, plan: _Plan) -> Parcels:
    pairs = (shard.low, shard.high, _event_bounds(shard), plan.undirected)
    layout = (plan.kinds, plan.tile_of_band, plan.first_row, plan.bits)
    return Parcels(*kernels.route_entries(*pairs, *layout))


def _tile(runs: list[np.ndarray], plan: _Plan, index: int) -> Tile:
    _, column_bits, kind_bits = plan.bits
    words = sort_integers([run.ravel() for run in runs], skip_bits=kind_bits)
    first, stop = plan.first_row[index : index + 2]
    starts, column = np.empty(stop - first + 1, np.int64), np.empty(len(words), np.uint32)
    kind = np.empty(len(words), np.uint16 if kind_bits <= 16 else np.uint32)
    kernels.unpack_entries(words, column_bits, kind_bits, starts, column, kind)
    return Tile(int(first), starts, column, kind)
