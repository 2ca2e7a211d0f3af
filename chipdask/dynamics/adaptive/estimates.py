"""The adaptive model's fit, and what its events are owed to in each block pair."""

from dataclasses import replace

import numpy as np

from chipdask.dynamics.adaptive.design import ALL, Design
from chipdask.dynamics.adaptive.learning import FINAL_EVENTS, learn
from chipdask.dynamics.adaptive.samples import Sample
from chipdask.dynamics.adaptive.weights import Weights
from chipdask.dynamics.counts import THIN, Counts
from chipdask.dynamics.estimates import Estimates
from chipdask.dynamics.maximum_likelihood import fit_chip
from chipdask.dynamics.shrinkage import LOG_PRECISION, pooled_rates, shrunk_rates
from chipdask.intensity import Term
from chipdask.intensity.terms.excitation import Excitation
from chipdask.intensity.terms.opening import Opening

CAUSES = ("repeats", "replies", "returns", "new_contacts")
_COUNTED_AS = {"baseline": "new_contacts", "excitation": "repeats"}
PRIOR_EVENTS = 2.0
"""A block pair's shares are shrunk toward the whole log's by this many sampled events."""


def fit_adaptive(counts: Counts, paper: bool = False) -> Estimates:
    """It starts from CHIP, which it stays where nothing predicts better.

    The paper has no such model, so its method only says how the blocks were found.
    """
    chip, log = fit_chip(counts), counts.log
    until = float(np.nextafter(log.end, np.inf))
    learnt = learn(chip.intensity, chip.intensity.given(log), until)
    fit = learnt.weights
    if fit is None:
        sample = Sample.of(learnt.history, until, log.n_events, FINAL_EVENTS // 4)
        design = Design.of(learnt.history, sample, list(chip.intensity.terms), until, until)
        fit = Weights(design, design.costs[ALL])
    shares, n_sampled = _shares(counts, fit)
    causes = dict(zip(CAUSES, _cause_of(fit.design.terms).T @ shares.T, strict=True))
    if learnt.weights is None:
        m = {"m_self": chip.columns["m"], "m_reply": 0 * chip.columns["m"]}
        return replace(chip, columns=chip.columns | m, causes=causes, notes=learnt.notes)

    covariance = fit.covariance()
    errors = fit.values * np.sqrt(np.diag(covariance).clip(0))
    on = [number for number in range(len(fit.design.terms)) if fit.is_on(number)]
    terms = [
        replace(term, errors=np.concatenate(fit.design.unscaled(errors, number)))
        if isinstance(term, Opening)
        else term
        for number, term in zip(on, learnt.intensity.terms, strict=True)
    ]
    return Estimates(
        _columns(counts, fit, covariance, shares, n_sampled),
        replace(learnt.intensity, terms=tuple(terms)),
        fit.log_likelihood(),
        exact=fit.design.sample.fraction == 1,
        causes=causes,
        notes=learnt.notes,
    )


def _cause_of(terms: list[Term]) -> np.ndarray:
    """bool, (terms, causes)."""
    return np.array([_COUNTED_AS.get(t.name, t.name) for t in terms])[:, None] == np.array(CAUSES)


def _shares(counts: Counts, fit: Weights) -> tuple[np.ndarray, np.ndarray]:
    """(block pairs, terms): the share of events owed to each; and how many events say so."""
    design, events = fit.design, fit.design.sample.events
    parts = fit.attribute()[1].reshape(len(events), design.ways, -1).sum(axis=1)
    rows = design.history.nodes.rows(events.sender, events.receiver)
    owed = np.column_stack([np.bincount(rows, part, len(counts.pairs)) for part in parts.T])
    owed = owed * design.sample.fraction + PRIOR_EVENTS * owed.sum(axis=0) / owed.sum()
    return owed / owed.sum(axis=1, keepdims=True), owed.sum(axis=1)


def _columns(
    counts: Counts, fit: Weights, covariance: np.ndarray, shares: np.ndarray, n_sampled: np.ndarray
) -> dict[str, np.ndarray]:
    """CHIP's symbols, as summaries of the terms. Each error joins that of the shared weights with
    the noise in the block pair's own count."""
    design, events = fit.design, counts.events
    cause = _cause_of(design.terms)
    repeats, replies, *opened = cause.T @ shares.T
    back = events[counts.table.reverse]
    overall = (replies @ events) / events.sum()
    m_reply = (replies * events + PRIOR_EVENTS * overall) / (back + PRIOR_EVENTS)
    m, conversations = repeats + m_reply, sum(opened) * events
    mu = shrunk_rates(conversations, counts.exposure, pooled_rates(counts, conversations))

    owed = fit.values * ~design.is_share
    following = owed * cause[design.term_of, :2].any(axis=1)
    log_decays = np.zeros((len(events), len(design.terms)))
    log_of_weight = np.zeros(len(owed))
    for number, (term, (first, last, _)) in enumerate(zip(design.terms, design.spans, strict=True)):
        if isinstance(term, Excitation):
            log_decays[:, number] = np.log(term.decays[:, 0])
            log_of_weight[first] = np.average(log_decays[:, number], weights=events)
        elif isinstance(term, Opening) and following[first:last].any():
            log_of_weight[first:last] = np.log(term.decays)
            log_decays[:, number] = np.average(np.log(term.decays), weights=owed[first:last])
    weight = shares * cause[:, :2].any(axis=1)
    beta = np.exp(np.vecdot(weight, log_decays) / np.maximum(weight.sum(axis=1), 1e-300))
    beta = np.where(m > 0, beta, 1 / counts.log.duration)

    def variance(
        weights: np.ndarray, slopes: np.ndarray | float, n_events: np.ndarray
    ) -> np.ndarray:
        weights = weights / max(weights.sum(), 1e-300)
        shared = (weights * slopes) @ covariance @ (weights * slopes)
        return shared + (weights * slopes**2).sum() / n_events

    follow_ups = np.maximum(m * n_sampled, 1)
    away = log_of_weight - following @ log_of_weight / max(following.sum(), 1e-300)
    of_mu = variance(owed - following, 1.0, sum(opened) * n_sampled + LOG_PRECISION)
    of_m, of_beta = variance(following, 1.0, follow_ups), variance(following, away, follow_ups)
    columns = {"mu": mu, "m": m, "alpha": m * beta, "beta": beta}
    variances = {"mu": of_mu, "m": of_m, "alpha": of_m + of_beta, "beta": of_beta}
    columns |= {f"{name}_se": columns[name] * np.sqrt(variances[name]) for name in variances}
    return columns | {"m_self": repeats, "m_reply": m_reply, "degenerate": events < THIN}
