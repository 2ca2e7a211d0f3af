"""Find a log's own time zone, from the type of its times or the offsets written in them."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa

from chipdask.errors import option
from chipdask.read.cells import is_text, matches
from chipdask.read.cleaning import time_column
from chipdask.read.columns.choosing import Choice
from chipdask.read.table import Rules, spread
from chipdask.read.times.dates import utc_offsets
from chipdask.read.times.offsets import Notation, filled
from chipdask.read.times.zones import offset_name, zone_name, zone_of

# The first rows lie in one season. This many blocks from all over the log meet the other too.
_BLOCKS_SAMPLED = 8
_TIMES_PER_BLOCK = 500


def find_zone(
    choices: Sequence[Choice], samples: Sequence[pa.Array], notation: Notation
) -> tuple[str | None, list[str]]:
    """The zone, or None if the dates name none, and a note if that took a guess."""
    declared = {zone_name(getattr(sample.type, "tz", None)) for sample in samples}
    if named := sorted(filter(None, declared), key=lambda name: (name == "UTC", name)):
        return named[0], []
    texts = [sample for sample in samples if is_text(sample.type)]
    if texts and all(matches(text, r"\d(Z| UTC)$").all() for text in texts):
        return "UTC", []
    found = [utc_offsets(text, notation.dayfirst, notation.pattern) for text in texts]
    if not any(len(offsets) for _, offsets in found):
        return None, []
    found += [utc_offsets(t, notation.dayfirst, notation.pattern) for t in _throughout(choices)]
    instants, offsets = map(np.concatenate, zip(*found, strict=True))
    if zone := zone_of(instants, offsets):
        return zone, []
    distinct, times = np.unique(offsets, return_counts=True)
    usual = offset_name(int(distinct[times.argmax()]))
    return usual, [
        f"The times are from several zones, and the commonest, {usual}, was taken for the hours "
        f"of the day; {option('timezone')} names another."
    ]


def _throughout(choices: Sequence[Choice]) -> Iterator[pa.Array]:
    rules = Rules.lenient(choices[0].roles)
    tables = spread(choices)[:_BLOCKS_SAMPLED]
    pieces = [piece for c in tables for piece in c.table.pieces(c.positions, rules)]
    for piece in spread(pieces)[:_BLOCKS_SAMPLED]:
        for rows in islice(piece.read(), max(_BLOCKS_SAMPLED // len(pieces), 1)):
            times = filled(time_column(rules.roles.time(rows.columns)))
            if is_text(times.type) and len(times):
                yield times.take(np.linspace(0, len(times) - 1, _TIMES_PER_BLOCK, dtype=int))
