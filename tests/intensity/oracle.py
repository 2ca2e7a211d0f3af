"""Every term's rate from its definition: all pairs and all earlier events, at one time."""

import numpy as np
import pandas as pd

from chipdask.intensity.terms import new_contacts, returns


class Oracle:
    """`events` has a sender, a receiver and a time in seconds; nodes are the numbers from 0.

    Those past the model's own are new to it. With two sides, the receivers follow the senders.
    """

    def __init__(self, result, events, n_nodes):
        self.intensity, self.n = result.intensity, n_nodes
        self.i, self.j, self.t = (
            events[name].to_numpy() for name in ("sender", "receiver", "time")
        )
        fitted = result.nodes.index.get_level_values("node").to_numpy()
        self.place = np.full(n_nodes, -1)
        self.place[fitted] = np.arange(len(fitted))
        self.known = self.place >= 0
        self.labels = self.by_node(result.labels, result.sizes.argmax())
        self.sends = self.receives = np.ones(n_nodes, bool)
        if result.two_sided:
            self.sends = self.by_node(result.nodes.index.get_level_values("side") == "sender", True)
            self.receives = ~self.sends
        self.possible = np.outer(self.sends, self.receives) & ~np.eye(n_nodes, dtype=bool)
        self.hours = np.arange(self.t.min() // 3600 - 1, self.t.max() // 3600 + 3) * 3600
        wall = pd.to_datetime(self.hours, unit="s", utc=True)
        wall = wall.tz_convert(self.intensity.rhythm.timezone or "UTC")
        self.rhythm = self.intensity.rhythm.profile[wall.dayofweek * 24 + wall.hour]

    def by_node(self, values, default):
        return np.where(self.known, np.asarray(values)[self.place], default)

    def by_pair(self, values):
        return self.intensity.pairs.square(values)[np.ix_(self.labels, self.labels)]

    def warped(self, time):
        return np.interp(time, self.hours, np.append(0, np.cumsum(self.rhythm[:-1])) * 3600)

    def rates(self, time):
        """(nodes, nodes): from each sender to each receiver. An undirected pair has both ways'."""
        earlier = self.t < time
        i, j, age = (
            self.i[earlier],
            self.j[earlier],
            self.warped(time) - self.warped(self.t[earlier]),
        )
        if self.intensity.pairs.undirected:
            i, j, age = np.append(i, j), np.append(j, i), np.tile(age, 2)
        rate = sum(getattr(self, term.name)(term, i, j, age) for term in self.intensity.terms)
        return rate * self.possible * self.rhythm[np.searchsorted(self.hours, time, "right") - 1]

    def integral(self, start, end):
        """By Gauss's rule, on pieces that shrink toward each event and each whole hour."""
        edges = np.unique(np.clip([*self.t, *self.hours], start, end))
        edges = (edges[:-1, None] + np.diff(edges)[:, None] * [0, 0.002, 0.015, 0.1, 0.4]).ravel()
        (x, w), widths = np.polynomial.legendre.leggauss(4), np.diff(edges, append=end)
        times = edges[:, None] + widths[:, None] * (x + 1) / 2
        return sum(
            self.rates(t).sum() * c
            for t, c in zip(times.flat, np.outer(widths, w / 2).flat, strict=True)
        )

    @property
    def half(self):
        return 0.5 if self.intensity.pairs.undirected else 1.0

    def traces(self, i, j, faded):
        sums = np.zeros((self.n, self.n, faded.shape[1]))
        np.add.at(sums, (i, j), faded)
        return sums

    def baseline(self, term, *_):
        return self.by_pair(term.mu) * self.half

    def excitation(self, term, i, j, age):
        decays, weights = self.by_pair(term.decays), self.by_pair(term.weights)
        rate = self.traces(i, j, np.exp(-decays[i, j] * age[:, None])) * weights[:, :, 0]
        if self.half == 1:
            rate += self.traces(j, i, np.exp(-decays[j, i] * age[:, None])) * weights[:, :, 1]
        return (rate * decays).sum(axis=2) * self.half

    def merged_baseline(self, term, *_):
        row = self.by_pair(np.arange(len(term.mu)))
        return term.mu[row] / np.bincount(row[self.possible], minlength=len(term.mu)).clip(1)[row]

    def merged_excitation(self, term, i, j, age):
        row, beta = self.by_pair(np.arange(len(term.decays))), term.decays[:, 0]
        level = np.bincount(row[i, j], np.exp(-beta[row[i, j]] * age), len(beta)) * self.half
        whole = level * beta * term.weights[:, 0, 0]
        return whole[row] / np.bincount(row[self.possible], minlength=len(beta)).clip(1)[row]

    def opening(self, term, i, j, age):
        """Each node's rate of starting events, and the pairs' traces out and in."""
        out = self.traces(i, j, np.exp(-np.outer(age, term.decays)))
        back = out.swapaxes(0, 1) * (self.half == 1)
        average = out.sum(axis=(0, 1)) / (self.known & self.sends).sum()
        traces = (out.sum(axis=1), back.sum(axis=1), average)
        rate = term.weights[-1] + sum(
            x @ (w * term.decays) for x, w in zip(traces, term.bank, strict=True)
        )
        return (rate * self.by_node(term.factors, 1))[:, None], out, back

    def repeats(self, term, i, j, age):
        _, out, back = self.opening(term, i, j, age)
        rate = out @ (term.bank[0] * term.decays) + back @ (term.bank[1] * term.decays)
        return rate * self.by_node(term.factors, 1)[:, None]

    replies = repeats

    def choice(self, weights, mixture, among, least):
        """Shares of (nodes, nodes, decays) weights, each leaning on the next slower one's."""
        among = among & self.possible
        share, total = among / among.sum(axis=1, keepdims=True).clip(1), 0
        for q in reversed(range(len(mixture))):
            share = weights[..., q] * self.possible + least * share
            share = share / share.sum(axis=1, keepdims=True).clip(1e-300)
            total = total + mixture[q] * share
        return total

    def returns(self, term, i, j, age):
        rate, *sides = self.opening(term, i, j, age)
        mixtures = zip(sides, term.mixture[:-1].reshape(2, -1), strict=True)
        return rate * sum(self.choice(x, m, self.known, returns.LEAST_TRACE) for x, m in mixtures)

    def new_contacts(self, term, i, j, age):
        rate, out, _ = self.opening(term, i, j, age)
        receipts, sendings, least = (
            out.sum(axis=0)[None],
            out.sum(axis=1)[None],
            new_contacts.LEAST_TRACE,
        )
        by_receipts, by_sendings, by_block = term.mixture[:-1].reshape(3, -1)
        trusted, near = self.by_node(term.trusted, False), np.zeros((self.n, self.n))
        chances = self.by_pair(term.density) * (trusted & self.receives)
        for block in np.unique(self.labels):
            members = trusted & (self.labels == block)
            chance = chances[:, members].sum(axis=1) / chances.sum(axis=1).clip(1e-300)
            near += chance[:, None] * self.choice(
                receipts * members[:, None], by_block, members, least
            )
        return rate * (
            term.mixture[-1] / self.possible[np.ix_(self.known, self.known)].sum(axis=1).max()
            + self.choice(receipts, by_receipts, self.known, least)
            + self.choice(sendings, by_sendings, self.known, least)
            + np.where(trusted[:, None], near, self.choice(receipts, by_block, self.known, least))
        )
