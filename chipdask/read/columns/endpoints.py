"""Find the sender and the receiver among named columns."""

from collections.abc import Sequence
from itertools import product

from chipdask.read.columns import names as vocabulary
from chipdask.read.columns.asking import ROLES, Columns
from chipdask.read.columns.guessing import TELLING, likeness
from chipdask.read.columns.timing import named_time


def named_endpoints(columns: Columns, found: list[int | None]) -> list[int | None]:
    """Their positions, or None for one that no name shows. `found` has those that were given."""
    names = columns.names
    stems = {p: vocabulary.stem(names[p]) for p in columns.free(found) if names[p]}
    sides = []
    for given, role, known in zip(found, ROLES, vocabulary.ENDPOINTS, strict=False):
        matches = [p for p, (word, _) in stems.items() if word in known]
        exact = [p for p in matches if names[p] == role]
        sides.append([given] if given is not None else exact or matches)
    if not all(sides):
        sides = _named_pair(columns, found, sides) or sides
    for index, side in enumerate(sides):
        if len(side) > 1:
            side = [p for p in side if columns.profile(p).kind in ("integer", "text")] or side
        # from_id and from_name are the same reading, unlike `from` and `source`.
        if len(side) > 1 and len({stems[p][0] for p in side}) == 1:
            best = min(stems[p][1] for p in side)
            side = [p for p in side if stems[p][1] == best]
        sides[index] = side
    if any(len(side) > 1 for side in sides):
        return _likest(columns, sides, found)
    return [side[0] if side else None for side in sides]


def _named_pair(
    columns: Columns, found: list[int | None], sides: list[list[int]]
) -> list[list[int]] | None:
    """The columns whose names make endpoints only beside each other, such as u and v."""
    names, free = columns.names, columns.free(found)
    stems = {p: vocabulary.stem(names[p])[0] for p in free if not names[p].isdigit()}
    for wanted in vocabulary.PAIRS:
        pair = [[p for p, word in stems.items() if word == own] for own in wanted]
        # In s, t and a third that is not named as the time, t may well be the time.
        clash = wanted[1] == "t" and found[2] is None and named_time(columns, pair[1]) is None
        fits = all(not side or side == own for side, own in zip(sides, pair, strict=True))
        if all(pair) and not clash and (fits or found[:2] == [None, None]):
            return pair
    people, things = (
        side or [p for p, word in stems.items() if word in kind]
        for side, kind in zip(sides, (vocabulary.PEOPLE, vocabulary.THINGS), strict=True)
    )
    if not any(vocabulary.are_two_kinds(names[a], names[b]) for a, b in product(people, things)):
        return None
    # Beside a column of other people, the thing may be only what they spoke of.
    others = [p for p in free if p not in people + things and not vocabulary.is_measure(names[p])]
    return (
        None
        if any(are_alike(columns, *pair) for pair in product(people, others))
        else [people, things]
    )


def _likest(columns: Columns, sides: list[list[int]], found: list[int | None]) -> list[int | None]:
    """Among several well-named pairs, the only one whose columns share their ids."""
    # A rival's partner may have a name that only mentions its role.
    others = columns.free([*found, *sides[0], *sides[1]])
    words = {p: {*vocabulary.words(columns.names[p])} for p in others}
    wider = [
        side + [p for p in others if given is None and known & words[p]]
        for side, given, known in zip(sides, found, vocabulary.ENDPOINTS, strict=False)
    ]
    pairs = [(a, b) for a, b in product(*wider) if a != b and (a in sides[0] or b in sides[1])]
    alike = [pair for pair in pairs if are_alike(columns, *pair)]
    if len(alike) == 1:
        return list(alike[0])
    open_sides: list[Sequence[int | None]] = [side if side else (None,) for side in sides]
    raise columns.ambiguous([(*pair, found[2]) for pair in alike or product(*open_sides)])


def are_alike(columns: Columns, one: int, other: int) -> bool:
    return likeness(columns.profile(one), columns.profile(other)) >= TELLING
