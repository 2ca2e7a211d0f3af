"""Slow, obvious likelihoods: every pair, silent or not, and every earlier event."""

import itertools

import numpy as np
import pandas as pd


def process(times, others, mu, decays, own, reply, start, end, strict):
    """One process's log-likelihood, excited by its own events and by `others`."""
    times, value = np.sort(times), -mu * (end - start)
    for i, t in enumerate(times):
        earlier = times[times < t] if strict else times[:i]
        rate = mu
        for decay, w_own, w_reply in zip(decays, own, reply, strict=True):
            rate += w_own * decay * np.exp(-decay * (t - earlier)).sum()
            rate += w_reply * decay * np.exp(-decay * (t - others[others < t])).sum()
        value += np.log(rate)
    for decay, w_own, w_reply in zip(decays, own, reply, strict=True):
        value += w_own * np.expm1(-decay * (end - times)).sum()
        value += w_reply * np.expm1(-decay * (end - others)).sum()
    return value


def by_pair(events, labels, rates, strict=True):
    """Each pair's log-likelihood under `Rates`, from the log's first event to its last."""
    start, end = events["time"].min(), events["time"].max()
    runs = {
        pair: rows.to_numpy(float) for pair, rows in events.groupby(["sender", "receiver"])["time"]
    }
    none, values = np.empty(0), {}
    choose = itertools.combinations if rates.undirected else itertools.permutations
    for i, j in choose(labels.index, 2):
        times, others = runs.get((i, j), none), runs.get((j, i), none)
        if rates.undirected:
            times, others = np.concatenate([times, others]), none
        cell = labels[i], labels[j]
        weights = (rates.decays[cell], rates.own[cell], rates.reply[cell])
        values[i, j] = process(times, others, rates.mu[cell], *weights, start, end, strict)
    return pd.Series(values)


def merged(events, labels, rates):
    """The block Hawkes model's log-likelihood."""
    start, end = events["time"].min(), events["time"].max()
    a, b = labels[events["sender"]].to_numpy(), labels[events["receiver"]].to_numpy()
    if rates.undirected:
        a, b = np.minimum(a, b), np.maximum(a, b)
    sizes, value = labels.value_counts(), 0.0
    for x, y in itertools.product(sizes.index, repeat=2):
        pairs = sizes[x] * (sizes[y] - (x == y)) / (1 + (rates.undirected and x == y))
        if pairs and not (rates.undirected and x > y):
            times = events["time"].to_numpy(float)[(a == x) & (b == y)]
            weights = (rates.decays[x, y], rates.own[x, y], rates.reply[x, y])
            value += process(times, times[:0], rates.mu[x, y] * pairs, *weights, start, end, False)
            value -= len(times) * np.log(pairs)
    return value
