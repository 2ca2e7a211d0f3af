"""An intensity as tables and a few plain facts, and back."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

import numpy as np
import pandas as pd

from chipdask.intensity import BlockPairs, Intensity, Rhythm, Term
from chipdask.intensity.rhythm import HOURS
from chipdask.intensity.term import Tables
from chipdask.model.table import Model


def to_tables(intensity: Intensity) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    rhythm = intensity.rhythm
    tables: dict[str, pd.DataFrame] = {}
    for term in intensity.terms:
        tables |= term.tables(intensity.pairs)
    if not rhythm.flat:
        tables["rhythm"] = pd.DataFrame({"hour": np.arange(HOURS), "rate": rhythm.profile})
    clock = {
        "flat": rhythm.flat,
        "timezone": rhythm.timezone,
        "seconds_per_unit": rhythm.seconds_per_unit,
    }
    return {"terms": [term.name for term in intensity.terms], "rhythm": clock}, tables


def from_tables(
    model: Model, facts: Mapping[str, Any], tables: Tables, labels: np.ndarray, pairs: BlockPairs
) -> Intensity:
    kinds: dict[str, type[Term]] = {kind.name: kind for kind in map(resolve_name, model.terms)}
    terms = tuple(kinds[name].from_tables(tables, pairs) for name in facts["terms"])
    clock = facts["rhythm"]
    profile = np.ones(HOURS) if clock["flat"] else tables("rhythm")["rate"].to_numpy(copy=True)
    return Intensity(
        labels, pairs, terms, Rhythm(profile, clock["timezone"], clock["seconds_per_unit"])
    )
