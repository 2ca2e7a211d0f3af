"""Undo the ways in which one id comes to be written differently. `literal_ids` skips all of it.

Each rule looks at one value alone, so an id is read alike wherever in the log it stands.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chipdask.read.cells import flags, marks_in, matches, text_bytes

DIVIDER = "\x1f"
"""Stands between the ids of a cell that holds several."""
TOO_LARGE = "is a float too large to hold an id exactly (store ids as integers or text)"
_ROUNDED = "has lost digits, as long numbers do in a spreadsheet (export the ids again, as text)"

# What databases, exported lists and mail programs write for nobody.
_NOBODY = r"^(?:\\N|\[\]|[Uu]ndisclosed.[Rr]ecipients: *;)$"

_ADDRESS = r"""[^\s<>,;|"'()\[\]@][^\s<>,;|"()\[\]@]*@[^\s<>,;|"'()\[\]@]+"""
# A name may hold an unquoted comma or an @, but with both it would be an address and a name.
_NAME = r"""(?:"(?:[^"\\]|\\.)*"|[^<>;@"])*|[^<>;,|"\n]*"""
_MAILBOX = rf"""(?:(?:{_NAME})<(?:mailto:)?({_ADDRESS})>|['"]?({_ADDRESS})['"]?(?: \([^()]*\))?)"""
_GAP = r"[\s,;|]"

# No hexadecimal id has a plus or a point, which sets these apart from such as 12e3.
_EXPONENT = r"^-?\d(?:(?:\.\d+)?[eE]\+|\.\d+E)\d\d?$"
_PARTS = r"\d\.?(?P<decimals>\d*)(?P<mark>[eE]\+?)(?P<power>\d+)"
# C's %g and spreadsheets round to six digits, the latter from 1E+11 on. With fewer digits, a
# writer such as R has only left out zeros.
_ROUNDED_DIGITS, _SPREADSHEET_POWER = 6, 11


def respelt(text: pa.Array) -> tuple[pa.Array, list[tuple[np.ndarray, str]]]:
    """Trimmed text in its plain spelling, with masks of the values that are no ids, and why."""
    data, offsets = text_bytes(text)
    if not len(data) or (data.min() >= ord("0") and data.max() <= ord("9")):
        return text, []
    faults = []
    if marks_in(text, b"\\[;"):
        text = pc.if_else(matches(text, _NOBODY), pa.scalar(None, text.type), text)
    if may_hold_mailboxes(text):
        coded = text.dictionary_encode()
        text = bare_addresses(coded.dictionary).take(coded.indices)
        faults.append((flags(pc.match_substring(text, DIVIDER)), "holds several addresses"))
    if (data.take(offsets[:-1], mode="clip") <= ord("9")).any():
        if marks_in(text, b"+E"):
            text, inexact = _without_exponents(text)
            faults += inexact
        if np.diff(offsets).max() >= len(f"{2**53}.0") and marks_in(text, b"."):
            faults.append((matches(text, r"^-?(9[1-9]\d{14}|[1-9]\d{16,})\.0$"), TOO_LARGE))
    return text, [(mask, why) for mask, why in faults if mask.any()]


def may_hold_mailboxes(text: pa.Array) -> bool:
    """Whether some text has e-mail addresses and anything that could stand beside one."""
    found = marks_in(text, b"@ <,;|\n'\"")
    return ord("@") in found and len(found) > 1


def bare_addresses(text: pa.Array) -> pa.Array:
    """Values that are e-mail addresses, named or not, as the addresses alone. Others stay.

    >>> bare_addresses(pa.array(['"Lee, Ann" <a@x.org>; b@x.org', "Lee; Ann"])).to_pylist()
    ['a@x.org\\x1fb@x.org', 'Lee; Ann']
    """
    listed = matches(text, f"^{_GAP}*{_MAILBOX}(?:{_GAP}+{_MAILBOX})*{_GAP}*$")
    bare = pc.replace_substring_regex(
        text.filter(listed), f"{_GAP}*{_MAILBOX}(?:{_GAP}+|$)", rf"\1\2{DIVIDER}"
    )
    return pc.replace_with_mask(text, listed, pc.utf8_rtrim(bare, DIVIDER))


def _without_exponents(text: pa.Array) -> tuple[pa.Array, list[tuple[np.ndarray, str]]]:
    text = pc.if_else(matches(text, r"^0E-\d\d?$"), pa.scalar("0", text.type), text)
    found = matches(text, _EXPONENT)
    if not found.any():
        return text, []
    written = text.filter(found)
    values = written.cast(pa.float64()).to_numpy()
    decimals, mark, power = pc.extract_regex(written, _PARTS).flatten()
    decimals, power = pc.binary_length(decimals).to_numpy(), power.cast(pa.int64()).to_numpy()
    by_spreadsheet = flags(pc.equal(mark, "E+")) & (power >= _SPREADSHEET_POWER)
    by_printf = flags(pc.ends_with(mark, "+")) & (decimals + 1 == _ROUNDED_DIGITS)
    rounded, large, whole = (np.zeros(len(text), bool) for _ in range(3))
    rounded[found] = (decimals < power) & (by_spreadsheet | by_printf)
    large[found] = (np.abs(values) > 2**53) & ~rounded[found]
    whole[found] = (values == np.floor(values)) & ~(rounded | large)[found]
    plain = pa.array(values[whole[found]].astype(np.int64)).cast(text.type)
    return pc.replace_with_mask(text, whole, plain), [(rounded, _ROUNDED), (large, TOO_LARGE)]
