"""The most surprising of all that were tested, and their false discovery rates."""

from dataclasses import dataclass

import numpy as np

from chipdask.forecast.likeliest import Quota, RankedPairs, best_rows, merge_ranked

FALSE_DISCOVERIES = 0.05
"""A row whose q-value is below this is a finding."""
STEP, STEPS = 0.01, 5000
"""Rows that are not listed are counted by their surprise, to this precision and up to so many
steps. That makes a q-value at most 1% too large."""
CROWD, FEW, MOST_UNREST = 0.05, 3, 2.0
"""When more than this share of all, and more than a few, are surprising at once, as on a holiday,
all surprises are divided to bring the share back; but by no more than the last figure."""
REASONS = ("events", "new partners", "dormant partners", "other partners", "sent")
EVENTS, NEW_PARTNERS, DORMANT_PARTNERS, OTHER_PARTNERS, FEW_SENT = range(5)
EXPECTED, UP, REASON = range(3)
"""The columns of a ranking's values."""

Tests = dict[int, np.ndarray]
"""By reason, each unit's surprise: minus the log of a p-value, or NaN where it was not tested."""


@dataclass(frozen=True)
class Ranking:
    best: RankedPairs
    """Keyed by a pair's codes, or twice by a node's code or a block pair's row."""
    histogram: np.ndarray

    def __sizeof__(self) -> int:
        return self.best.__sizeof__() + self.histogram.nbytes

    @classmethod
    def of(
        cls,
        keys: tuple[np.ndarray, np.ndarray],
        expected: np.ndarray,
        up: Tests,
        down: Tests,
        top: int,
        tempered: bool = False,
    ) -> "Ranking":
        """Each unit is judged by its most surprising test, allowing for how many it had.

        If `tempered`, these are all the units, and they are judged given their own unrest.
        """
        tests = np.array([*up.values(), *down.values()])
        rows = np.flatnonzero(~np.isnan(tests).all(axis=0))
        tests = tests[:, rows]
        n_tests, tests = (~np.isnan(tests)).sum(axis=0), np.nan_to_num(tests, nan=-1)
        most = tests.max(axis=0)
        with np.errstate(divide="ignore"):
            sidak = -np.log(-np.expm1(n_tests * np.log1p(-np.exp(-most.clip(max=30)))))
        score = np.abs(sidak) + (most - 30).clip(min=0)
        score /= _unrest(score) if tempered else 1
        histogram = np.bincount((score / STEP).clip(max=STEPS).astype(int), minlength=STEPS + 1)
        first, second = keys[0][rows], keys[1][rows]
        kept = best_rows(first, second, score, Quota(top))
        test = tests[:, kept].argmax(axis=0)
        values = np.column_stack(
            [expected[rows[kept]], test < len(up), np.array([*up, *down])[test]]
        )
        return cls(RankedPairs(first[kept], second[kept], score[kept], values), histogram)

    @classmethod
    def merged(cls, parts: list["Ranking"], top: int) -> "Ranking":
        best = merge_ranked([part.best for part in parts], Quota(top))
        return cls(best, np.sum([part.histogram for part in parts], axis=0))

    @property
    def n_tested(self) -> int:
        return int(self.histogram.sum())

    def q_values(self) -> tuple[np.ndarray, int]:
        """Benjamini and Hochberg's, for the listed rows; and how many of all rows are findings."""
        n_listed = len(self.best.score)
        at_least = np.cumsum(self.histogram[::-1])
        beyond = at_least > n_listed
        scores = np.append(self.best.score, STEP * np.arange(STEPS, -1, -1)[beyond])
        ranks = np.append(np.arange(1, n_listed + 1), at_least[beyond])
        q = np.minimum.accumulate((self.n_tested / ranks * np.exp(-scores))[::-1])[::-1].clip(max=1)
        return q[:n_listed], int(ranks[q < FALSE_DISCOVERIES].max(initial=0))


def _unrest(score: np.ndarray) -> float:
    rank = 1 + max(FEW, int(CROWD * len(score)))
    if len(score) < 4 * rank:
        return 1.0
    return float(
        np.clip(np.partition(score, -rank)[-rank] / np.log(len(score) / rank), 1, MOST_UNREST)
    )
