"""An adaptive model with every term on and given weights, and logs drawn from it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import chipdask
from chipdask.dynamics.adaptive.design import blank_terms
from chipdask.intensity import Rhythm
from chipdask.intensity.terms.baseline import Baseline
from chipdask.intensity.terms.excitation import Excitation

DAY = 86400.0
START = pd.Timestamp("2024-03-25", tz="UTC").timestamp()
"""A Monday, six days before Oslo's clocks go forward."""
DECAYS = 1 / np.array([900.0, 10_000.0, 100_000.0])
PROFILE = np.outer([1.2] * 5 + [0.5] * 2, 1 + 0.8 * np.sin(np.arange(24) * np.pi / 12 - 2)).ravel()
PROFILE /= PROFILE.mean()
CHILDREN = {"repeats": 0.1, "replies": 0.2, "returns": 0.15, "new_contacts": 0.12}


def read(frame, two_sided=False, **options):
    options = {"time_unit": "s", "timezone": "Europe/Oslo", **options}
    return chipdask.read_events(frame, two_sided=two_sided, **options)


def blocks_of(n_nodes, two_sided):
    """With two sides, the first half of the nodes send, and each side has two blocks."""
    node = np.arange(n_nodes)
    blocks = pd.Series(node % 2, name="block")
    if two_sided:
        side = np.where(node < n_nodes // 2, "sender", "receiver")
        blocks = (blocks + 2 * (side == "receiver")).set_axis(
            pd.MultiIndex.from_arrays([side, node], names=["side", "node"])
        )
    return blocks


@cache
def every_term(form="directed", n_nodes=12, days=14, daily=6.0, unequal=0.3):
    """`daily` is about how many conversations a node starts a day."""
    rng, two_sided, node = np.random.default_rng(0), form == "two-sided", np.arange(n_nodes)
    ring = pd.DataFrame({"sender": node, "receiver": (node + n_nodes // 2) % n_nodes})
    ring = ring[: n_nodes // 2 if two_sided else None]
    ring = ring.assign(time=np.linspace(START, START + days * DAY, len(ring)))
    model = chipdask.Adaptive(undirected=form == "undirected")
    model.fit(read(ring, two_sided), blocks=blocks_of(n_nodes, two_sided))
    intensity = model._result.intensity
    nodes, pairs = intensity.nodes(model.labels_.index), intensity.pairs
    like = np.equal(*(blocks % 2 for blocks in pairs.ends))
    terms = [
        Baseline(np.where(like, 0.4, 0.1) * daily / DAY / n_nodes),
        Excitation.of_chip(np.where(like, 0.1, 0.05), np.where(like, 1 / 2000, 1 / 5000)),
    ]
    for term in blank_terms(nodes, DECAYS, np.where(like, 0.5, 0.1), node % 5 > 0):
        weights, mixture = (x * rng.uniform(0.3, 1, len(x)) for x in (term.weights, term.mixture))
        weights[:-1] *= CHILDREN[term.name] / weights[:-1].sum() / (1 + pairs.undirected)
        weights[-1] = term.weights[-1] * 0.75 * daily / DAY
        factors = rng.uniform(1 - unequal, 1 + unequal, n_nodes)
        mixture = mixture / max(mixture.sum(), 1e-300)
        terms.append(replace(term, weights=weights, mixture=mixture, factors=factors))
    intensity = replace(intensity, terms=tuple(terms), rhythm=Rhythm(PROFILE, "Europe/Oslo", 1.0))
    model._fitted = replace(model._result, intensity=intensity)
    return model


@cache
def drawn(form="directed", seed=0, **shape):
    return every_term(form, **shape).simulate(random_state=seed).to_pandas()
