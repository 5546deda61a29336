"""Finding the headings of a text's columns among the lines above its rows."""

import math
import re
from collections.abc import Iterator
from functools import cache

from spdefem.io.scans.tables.headings import names_a_scan, parse_heading
from spdefem.io.scans.tables.rows import Rows
from spdefem.io.scans.tables.title import introduces_unit
from spdefem.io.scans.unit_names import unit_named
from spdefem.support.errors import InputError

MOST_WORDS = 40
REACH = 6  # How many lines of notes, units and limits may stand between the headings and the rows.


def find_header(rows: Rows) -> tuple[list[str], list[str]]:
    """A heading for each column, with its group and its unit; and the lines that are left."""
    lines = [line for line in rows.preamble if re.search(r"[\w\xb0]", line)]
    near = range(len(lines) - 1, max(len(lines) - 1 - REACH, -1), -1)
    units, taken = [""] * rows.width, set()
    found: list[tuple[int, list[str]]] = []
    for index in near:
        for headings in _splittings(lines[index], rows):
            if len(headings) == rows.width and _are_units(headings):
                units, taken = [one if unit_named(one) else "" for one in headings], {index}
                break
            found.append((index, headings))
    # Names that make a scan win. Any others must fill the line just above the rows.
    known = [entry for entry in found if names_a_scan(entry[1])]
    known.sort(key=lambda entry: len(entry[1]) != rows.width)
    last = max(set(near) - taken, default=-1)
    filled = [entry for entry in found if entry[0] == last and _fills(entry[1], rows)]
    filled = filled if filled and (rows.dialect.separator or " ") in lines[last] + " " else []
    index, headings = [*known, *filled, (-1, [])][0]
    headings = [*headings, *[""] * rows.width][: rows.width]
    if index > 0 and (grouped := _with_groups(headings, lines[index - 1], rows)):
        headings, taken = grouped, taken | {index - 1}
    headings = [with_unit(heading, unit) for heading, unit in zip(headings, units, strict=True)]
    rest = [line for at, line in enumerate(lines) if at not in {index, *taken}]
    # In a spreadsheet, a note may stand to the right of the headings, beyond an empty cell.
    ends = (
        at
        for at in range(rows.numeric[-1] + 1, rows.width)
        if not any(row[at] for row in rows.sample)
    )
    beside = [
        at for at in ends if "" in headings[rows.numeric[-1] : at + 1] or unit_named(headings[at])
    ]
    note = " ".join(headings[at] for at in beside)
    return ["" if at in beside else heading for at, heading in enumerate(headings)], [*rest, note]


def with_unit(heading: str, spelling: str) -> str:
    """A heading with a unit that is stated apart from it, unless it has that unit already."""
    own, unit = parse_heading(heading).unit, unit_named(spelling)
    if own and unit and own != unit:
        raise InputError(f"the column {heading!r} is also said to be in {unit}")
    return f"{heading} [{spelling.strip('[]() ')}]".strip() if unit and not own else heading


def _are_units(cells: list[str]) -> bool:
    """Whether cells give each column's unit, and are not the words of a title."""
    places = [place for place, cell in enumerate(cells) if unit_named(cell)]
    if len(places) < max(2, sum(bool(cell.strip("[]()- ")) for cell in cells) / 2):
        return False
    first, second, *more = places
    if first and cells[first - 1][-1:].isalpha() and cells[first] == "in" and not more:
        return second != first + 1 or cells[second] == "in"  # Not as in 'Heights in um'.
    # The first cell may label the row, but not others, as in 'XY unit,mm,Z unit,um'.
    return not any(introduces_unit(cells[place - 1]) for place in places if place > 1)


def _fills(headings: list[str], rows: Rows) -> bool:
    """Whether a line has a word above every column of numbers but an index."""
    if len(headings) != rows.width:
        return False
    cells = [headings[place] for place in rows.numeric[1:]]
    numbers = sum(rows.dialect.number(cell) is not None for cell in cells if cell)
    if numbers > 0.8 * len(cells):
        return True  # The coordinates of a matrix.
    if numbers or any(heading.endswith((":", "=")) for heading in headings):
        return False  # It is a statement, such as 'Scale factor: 2'.
    # A title may have as many words as the table has columns.
    is_prose = rows.dialect.separator is None and not any(
        parse_heading(heading).name or re.search(r"[\d\[(]", heading) for heading in headings[1:]
    )
    return all(cells) and not is_prose


def _splittings(line: str, rows: Rows) -> Iterator[list[str]]:
    """The ways in which a line may divide into headings, lined up with the columns."""
    line = re.sub(r"(?i)^(columns?|fields|format|variables)\s*[:=]\s*", "", line.lstrip("#/%!* "))
    ways = [rows.dialect.fields(line)]
    if rows.dialect.separator is None or len(ways[0]) == 1:
        joined = re.sub(r"(?<=\w)\s+(?=[\[(])", "", line.strip())
        ways = [
            rows.dialect.fields(joined),
            *(
                re.split(gap, line.strip())
                for gap in (r"\s*[,;|]\s*", r"\s*\t\s*|\s{2,}", r"(?<=[\])])\s+")
            ),
            joined.split(),
            _regrouped(joined.split(), rows.width),
        ]
    for headings in ways:
        headings = [heading.strip('" ') for heading in headings]
        # R writes no name above its row names, and some programs end each row with a separator.
        if len(headings) >= rows.width and not any(headings[rows.width :]):
            yield headings[: rows.width]
        elif 2 < len(headings) < rows.width:
            has_names = len(headings) <= rows.numeric[-1] and _numbers_its_rows(rows)
            headings = ["", *headings] if has_names else headings
            yield [*headings, ""] if len(headings) == rows.width - 1 else headings


def _regrouped(words: list[str], count: int) -> list[str]:
    """Words as `count` headings of which the most are known, as in 'X Y Z Wall thickness'."""
    if not count < len(words) <= MOST_WORDS:
        return []

    @cache
    def best(start: int, left: int) -> tuple[float, tuple[str, ...]]:
        if not left or start == len(words):
            return (0.0 if (start, left) == (len(words), 0) else -math.inf), ()
        choices = []
        for end in range(start + 1, min(start + 4, len(words)) + 1):
            heading = " ".join(words[start:end])
            score, rest = best(end, left - 1)
            # Of two readings with as many known headings, the one with even lengths wins.
            score += bool(parse_heading(heading).name) - (end - start) ** 2 / 1e3 - end / 1e6
            choices.append((score, (heading, *rest)))
        return max(choices)

    score, headings = best(0, count)
    return list(headings) if score > 0 and names_a_scan(headings) else []


def _numbers_its_rows(rows: Rows) -> bool:
    """Whether the first field of each row is a name, or a whole number that counts up."""
    firsts = [row[0] for row in rows.sample]
    counts = [int(one) for one in firsts if re.fullmatch("[0-9]{1,15}", one)]
    is_counted = len(counts) == len(firsts) and counts == sorted(set(counts))
    return 0 not in rows.numeric or is_counted or rows.width > 24


def _with_groups(headings: list[str], line: str, rows: Rows) -> list[str] | None:
    """Repeated headings told apart by the line above, whose merged cells span several columns."""
    named = [heading for heading in headings if heading]
    groups = rows.dialect.fields(line)
    if rows.dialect.separator is None or len(groups) > rows.width or sum(map(bool, groups)) < 2:
        return None
    if len(set(named)) == len(named) and all(headings[place] for place in rows.numeric):
        return None
    group, joined = "", []
    for above, heading in zip([*groups, *[""] * rows.width], headings, strict=False):
        group = above or group
        is_own = above or headings.count(heading) > 1
        joined.append(f"{group} {heading}".strip() if is_own else heading)
    return joined if names_a_scan(joined) else None
