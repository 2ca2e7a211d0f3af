"""Tell a title, a header and the first event apart among the top rows of a file or sheet."""

import re
from collections import Counter

from chipdask.read.columns.names import count_roles
from chipdask.read.options import Options

# A number, or anything with the digits of a date or a time of day.
_VALUE = re.compile(
    r"(?i)[-+\u2212]?[\d.,'\s_]*\d[.,]?(e[-+]?\d+)?|[-+]?inf(inity)?"
    r"|(\w+\.?,? +)?(\d+[-/.:年] ?\w+[-/.:月]?.*|\d+\w* \w+\.?,? \d\d.*|\w+\.? +\d\d?\w*,? \d\d.*)"
    r"|\d{8}t\d+.*"
)
_AFTER_DAY = re.compile(r"\d\d?:\d\d[\d:.,+Z-]*|[AP]M|[-+]\d\d:?\d\d|UTC")
_MOST_TITLE_ROWS = 40


def find_header(rows: list[list[str]], options: Options) -> tuple[list[str], int, bool]:
    """The column names, the index of the first event, and whether a header gave the names."""
    if not rows:
        return [], 0, False
    body = rows[len(rows) // 2 :]
    width = max(Counter(map(len, body)).items(), key=lambda item: item[::-1])[0]
    valued = [column for column in range(width) if _mostly_values(body, column)]

    def is_event(row: list[str]) -> bool:
        cells = [row[column] for column in valued if column < len(row) and row[column]]
        values = sum(1 for cell in cells if _VALUE.fullmatch(cell))
        if sum(map(bool, row)) < min(3, width):
            return bool(values) and values == len(cells) and len(row) == width
        return bool(values) and (2 * values >= len(cells) or len(row) == width)

    top = rows[:_MOST_TITLE_ROWS]
    first = next((index for index, row in enumerate(top) if is_event(row)), None)
    header = None
    if options.header is not False:
        # Below the first event, only a row that names all three roles shows that it was a title.
        known = [
            roles if first is None or index < first or (roles == 3 and index <= 10) else 0
            for index, row in enumerate(top)
            for roles in [0 if is_event(row) else count_roles(row, options)]
        ]
        best = max(
            range(len(top)), key=lambda i: (known[i] >= 2, _is_full(top[i], width), known[i])
        )
        if known[best] >= 2 and (_is_full(top[best], width) or len(top[best]) >= 3):
            header = best
        elif first is None:
            header = next((i for i, row in enumerate(top) if _is_full(row, width)), 0)
        elif first and _could_name(rows[first - 1], rows[first:], width, valued):
            header = first - 1
        elif options.header or _is_numbering(rows[first], rows[first + 1 :]):
            header = first
    if header is None:
        first = first or 0
        # Rows of full width above the first sound one are damaged events, to be counted or refused.
        while first and len(rows[first - 1]) == width and sum(map(bool, rows[first - 1])) >= 2:
            first -= 1
        return [""] * width, first, False
    return _fitted(rows[header], rows[header + 1 :], width), header + 1, True


def _mostly_values(rows: list[list[str]], column: int) -> bool:
    cells = [row[column] for row in rows[:12] if column < len(row) and row[column]]
    return 2 * sum(1 for cell in cells if _VALUE.fullmatch(cell)) >= max(len(cells), 1)


def _is_full(row: list[str], width: int) -> bool:
    return len(row) >= width - 1 and sum(map(bool, row)) >= min(3, width)


def _could_name(row: list[str], below: list[list[str]], width: int, valued: list[int]) -> bool:
    if not _is_full(row, width):
        return False
    if len(row) == width - 1 and not all(other[0].isdigit() or not other[-1] for other in below):
        return False
    ids = {cell for other in below for column, cell in enumerate(other) if column not in valued}
    return sum(cell in ids for cell in row if cell) < 2


def _is_numbering(row: list[str], below: list[list[str]]) -> bool:
    """Whether this is the 0,1,2 that pandas writes over unnamed columns, and not an event."""
    numbers = row[1:] if not row[0] else row
    if numbers != [str(number) for number in range(len(numbers))]:
        return False
    columns = zip(*below, strict=False)
    small = re.compile(r"\d{1,7}(\.\d*)?")
    return not row[0] or any(not any(map(small.fullmatch, column)) for column in columns)


def _fitted(header: list[str], below: list[list[str]], width: int) -> list[str]:
    """One name for each column, allowing for R's row names and for a delimiter that ends rows."""
    if not below:
        return header
    names = [re.sub(r"^Unnamed: \d+$|^[#%]\s*", "", name) for name in header]
    if all(name.isdigit() for name in names if name):
        names = [""] * len(names)
    while len(names) > width and not names[-1]:
        names.pop()
    # Between spaces, one heading stands over a date, its time of day, and perhaps AM or PM.
    split = [i for i, cell in enumerate(below[0]) if i and _AFTER_DAY.fullmatch(cell)]
    if split and len(names) + len(split) == width and split[-1] - split[0] < len(split):
        return [*names[: split[0]], *[""] * len(split), *names[split[0] :]]
    if len(names) == width - 1 and any(row[-1] for row in below):
        firsts = [row[0] for row in below]
        if len(set(firsts)) == len(firsts) and all(first.isdigit() for first in firsts):
            return ["", *names]
        return names
    if len(names) < width and not any(any(row[len(names) :]) for row in below):
        return names + [""] * (width - len(names))
    return names
