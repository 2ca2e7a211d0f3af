"""Small fitted models for the tests of the report and the plots."""

import warnings
from functools import cache

import pandas as pd

import chipdask

ODD_IDS = [
    "<script>alert(1)</script>",
    "$x^$",
    '"><img src=x onerror=alert(1)>',
    "{{ 7 * 7 }} &amp;",
    "two  spaces",
    "Zo\u00eb",
]
ODD_GROUPS = ["<b>$a^$</b>", "</style>", "_c"]


@cache
def simulation():
    """Three groups, with one busy, bursty link from the first to the second. Times are minutes."""
    mu = [[4e-5, 8e-5, 2e-6], [2e-6, 4e-5, 2e-6], [2e-6, 2e-6, 4e-5]]
    m = [[0.5, 0.8, 0.5], [0.5, 0.5, 0.5], [0.5, 0.5, 0.5]]
    return chipdask.simulate(
        n_nodes=60, pi=[3, 2, 1], duration=60 * 24 * 30, mu=mu, m=m, beta=0.1, random_state=1
    )


@cache
def events():
    frame = simulation().to_pandas()
    start = pd.Timestamp("2024-01-01", tz="UTC")
    return frame.assign(time=start + pd.to_timedelta((frame["time"] * 60e3).round(), unit="ms"))


def fit(estimator, log=None, blocks=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", chipdask.DataWarning)
        return estimator.fit(events() if log is None else log, blocks=blocks)


@cache
def fitted(name="CHIP", **parameters):
    return fit(getattr(chipdask, name)(**parameters))


@cache
def odd():
    """A model whose ids and group names look like markup, templates and formulas."""
    blocks = simulation().blocks
    smallest = blocks.index[blocks == 2]
    names = {node: f"n{node}" for node in blocks.index} | dict(zip(smallest, ODD_IDS, strict=False))
    log = events().assign(**{end: events()[end].map(names) for end in ("sender", "receiver")})
    groups = blocks.map(dict(enumerate(ODD_GROUPS))).rename(index=names)
    return fit(chipdask.CHIP(), log, groups)


@cache
def town_log():
    return chipdask.simulate(
        n_nodes=8000, n_blocks=600, duration=1000, conversations=5e4, m=0.6, beta=0.5
    )


@cache
def town():
    return fit(chipdask.CHIP(), town_log().to_pandas(), town_log().blocks)


@cache
def office():
    """The adaptive model, on a log with replies whose evenings in Tokyo are silent."""
    log = chipdask.simulate(n_nodes=40, duration=28 * 24, mu=0.003, m=0.2, reply=0.4, beta=6.0)
    frame = log.to_pandas()
    frame = frame[frame["time"] % 24 < 17]
    start = pd.Timestamp("2024-01-01", tz="Asia/Tokyo")
    frame["time"] = start + pd.to_timedelta((frame["time"] * 3.6e6).round(), unit="ms")
    return fit(chipdask.Adaptive(n_blocks=1), frame)


@cache
def two_sided():
    return fit(chipdask.CHIP(n_blocks=6), chipdask.read_events(events(), two_sided=True))


@cache
def sparse():
    """Groups that overlap, in a log where many nodes have only a few partners."""
    log = chipdask.simulate(n_nodes=600, n_blocks=3, duration=100, mu=(1.6e-4, 2e-5), m=0.3)
    return fit(chipdask.CHIP(n_blocks=3), log.to_pandas())
