"""The one table that names the models. Everything else asks it, or a fit's intensity.

Code is named as text and imported on first use, so that `chipdask --help` stays instant.
"""

from dataclasses import dataclass

_DYNAMICS, _TERMS = "chipdask.dynamics", "chipdask.intensity.terms"
_BASELINE, _EXCITATION = f"{_TERMS}.baseline:Baseline", f"{_TERMS}.excitation:Excitation"


@dataclass(frozen=True)
class Model:
    title: str
    description: str
    fit: str
    """A function from `Counts`, and whether to follow the paper's method, to `Estimates`."""
    terms: tuple[str, ...]
    """The classes that its intensity may be made of."""
    fit_of_counts: str | None = None
    """As `fit`, from the pairs' counts alone, if that can be done."""
    bursts: bool = True
    many_decays: bool = False
    """Whether m adds up a bank of weights, and so may pass 1."""
    merged: bool = False
    """Whether a block pair is one process, so that single pairs cannot be told apart."""
    adaptive: bool = False
    """Whether its fit already learns what a forecast would otherwise learn from the history."""
    published_errors: bool = False
    """Whether the paper's method has formulas of its own for the intervals."""


MODELS = {
    "chip": Model(
        "CHIP",
        "each pair of nodes has its own bursts",
        f"{_DYNAMICS}.maximum_likelihood:fit_chip",
        (_BASELINE, _EXCITATION),
        fit_of_counts=f"{_DYNAMICS}.moments:fit_counts",
        published_errors=True,
    ),
    "adaptive": Model(
        "Adaptive CHIP",
        "a weekly rhythm, nodes that come and go, and senders who pick their partners",
        f"{_DYNAMICS}.adaptive:fit_adaptive",
        (
            _BASELINE,
            _EXCITATION,
            f"{_TERMS}.follow_ups:Repeats",
            f"{_TERMS}.follow_ups:Replies",
            f"{_TERMS}.returns:Returns",
            f"{_TERMS}.new_contacts:NewContacts",
        ),
        many_decays=True,
        adaptive=True,
    ),
    "reciprocal": Model(
        "Reciprocal CHIP",
        "each pair of nodes has its own bursts and replies, fast and slow",
        f"{_DYNAMICS}.reciprocal:fit_reciprocal",
        (_BASELINE, _EXCITATION),
        many_decays=True,
    ),
    "poisson": Model(
        "Poisson block model",
        "events come at steady rates, without bursts",
        f"{_DYNAMICS}.poisson:fit_poisson",
        (_BASELINE,),
        bursts=False,
    ),
    "bhm": Model(
        "Block Hawkes model",
        "each pair of groups has bursts, spread evenly over its nodes",
        f"{_DYNAMICS}.bhm:fit_bhm",
        (f"{_TERMS}.merged:MergedBaseline", f"{_TERMS}.merged:MergedExcitation"),
        merged=True,
    ),
}
