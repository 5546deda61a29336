"""What the lines above a table state: its units, its pitch, its origin and its no-data value."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from spdefem.io.scans.account import Account, Column
from spdefem.io.scans.tables.headings import DEVIATION, THICKNESS, parse_heading
from spdefem.io.scans.unit_names import ANGLES, LENGTHS, unit_named, words_of
from spdefem.support.errors import InputError

MOST_LINES = 2000
MOST_LISTED = 40
UNIT_WORDS = {"unit", "units", "einheit", "einheiten", "unit\xe9", "unit\xe9s", "unidad", "uom"}
UNIT_WORDS |= {"unidades", "ma\xdfeinheit", "l\xe4ngeneinheit", "lengthunit", "lengthunits"}
# The words that say which numbers a unit is for. A "value" is a matrix's height, or a table's z.
SCOPES = {
    "length": {"length", "lengths", "linear", "dimensions", "coordinates", "coordinate", "xyz"},
    "lateral": {"x", "y", "xy", "lateral", "horizontal", "xunit", "yunit", "xyunit", "pixel"},
    "value": {"z", "value", "values", "height", "heights", "vertical", "zunit"},
    "offset": DEVIATION - {"offset"},
    "thickness": THICKNESS,
    "angle": {"angle", "angles", "angular", "theta"},
    "other": {"tolerance", "tolerances", "time", "roughness", "resolution", "accuracy", "speed"},
}
LEAD_INS = UNIT_WORDS | {"measured", "exported", "expressed"}
FILLERS = {"all", "are", "is", "in", "of", "the", "for", "and", "given", "data", "measurement"}
FILLERS |= {"used", "output", "export", "file", "project", "wall", "en", "axis", "us", "survey"}
# Keys whose number would change every length, if it applied to the table.
FACTORS = {"scale", "scaling", "factor", "multiplier", "zscale", "xscale", "yscale", "gain"}
GROUPED = r"[1-9]\d{0,2}(?:(?:,\d{3})+\.|(?:\.\d{3})+,)\d+(?![\d.,]*\d)"  # 1,250.5 or 1.250,5


@dataclass(frozen=True)
class Statement:
    """The words before some numbers, as in 'Pixel size (mm): 0.5 x 0.25', and their unit."""

    key: frozenset[str]
    values: tuple[float, ...]
    unit: str | None
    line: int


class Title:
    """The title lines, comments or header fields of a file. It remembers which were used."""

    def __init__(self, lines: Iterable[str] = (), *, comma_separates: bool = False) -> None:
        lines = [line[:500] for line in lines if re.search(r"[^\W_]", line)]
        self.lines, self._used = list(dict.fromkeys(lines))[:MOST_LINES], set[int]()
        self._statements = [
            statement
            for number, line in enumerate(self.lines)
            for statement in _statements(line, number, comma_separates)
        ]

    def find(
        self,
        nouns: set[str],
        qualifiers: Iterable[str] = (),
        *,
        naming: str = "",
        needs_unit: bool = False,
    ) -> list[Statement]:
        """The statements whose key is one of `nouns` with any of `qualifiers`, now marked used.

        With `naming`, a word of the key must also begin with one of the words in it.
        """
        allowed, starts = nouns | set(qualifiers), tuple(naming.split()) or ("",)
        found = [
            one
            for one in self._statements
            if one.key & nouns
            and one.key <= allowed
            and any(word.startswith(starts) for word in one.key)
            and (one.unit in LENGTHS or not needs_unit)
        ]
        self._used |= {one.line for one in found}
        return found

    def mentions(self, word: str) -> bool:
        """Whether `word` is the key of a statement."""
        return any(one.key == {word} for one in self._statements)

    def quantity(self) -> Column | None:
        """What a matrix holds, if a line says no more than that: 'Wall thickness [mm]'."""
        for number, line in enumerate(self.lines):
            column = parse_heading(re.sub(r"(?i)\b(map|matrix|grid|channel|c-scan|ut)\b", "", line))
            if column.name in ("thickness", "offset", "height", "z") and not re.search(r"\d", line):
                self._used.add(number)
                return Column("z" if column.name == "height" else column.name, column.unit)
        return None

    def units(self, given: str | None) -> dict[str, str]:
        """The stated units, by the keys of SCOPES. `given` settles a contradiction."""
        units: dict[str, str] = {}
        for number, line in enumerate(self.lines):
            for scope, unit in _stated_units(line):
                self._used.add(number)
                if units.setdefault(scope, unit) != unit:
                    if given is None or scope == "angle":
                        raise InputError(
                            f"its header states both {units[scope]} and {unit} as the unit: "
                            "remove one statement, or give --unit"
                        )
                    units[scope] = given
        return units

    def no_data(self) -> tuple[float, ...]:
        """The values that are said to mark a missing one."""
        nouns = {
            "nodata",
            "no",
            "missing",
            "invalid",
            "null",
            "void",
            "fill",
            "blank",
            "bad",
            "nan",
        }
        # 'No. 3' is a number, and 'Missing: 12' a count.
        marks = "nodata data value marker flag code"
        return tuple(one.values[0] for one in self.find(nouns, marks.split(), naming=marks))

    def close(self, account: Account) -> None:
        """Name the lines that were not used, and warn of those that may matter."""
        unused = [number for number in range(len(self.lines)) if number not in self._used]
        account.unused += [f"header {self._quoted(number)}" for number in unused[:MOST_LISTED]]
        if len(unused) > MOST_LISTED:
            account.unused.append(f"{len(unused) - MOST_LISTED:,} more header lines")
        for one in self._statements:
            is_factor = one.key & FACTORS and not one.key & {"colour", "color", "legend"}
            is_factor = is_factor or (one.key & UNIT_WORDS and one.unit in LENGTHS)  # Unit: 0.1 mm
            if is_factor and one.line not in self._used and set(one.values) != {1}:
                account.warn(
                    f"the factor in {self._quoted(one.line)} is not applied: "
                    "check the size of the result"
                )
        if not (account.states_unit or account.unit):
            hint = next((number for number in unused if _hints_at_unit(self.lines[number])), None)
            if hint is not None:
                account.warn(
                    f"mm is assumed, but the header has {self._quoted(hint)}: "
                    "give --unit if that is the unit of the numbers"
                )

    def _quoted(self, number: int) -> str:
        text = " ".join(self.lines[number].replace('"', "").strip("#/%!*,;| \t").split())
        return repr(text if len(text) <= 60 else text[:57] + "...")


def _statements(line: str, number: int, comma_separates: bool) -> Iterator[Statement]:
    mark = r"\." if comma_separates else "[.,]"
    digits = rf"\d+(?:{mark}\d+)?|\.\d+"
    value = rf"(?<![^\W_])[-+]?(?:{digits if comma_separates else f'{GROUPED}|{digits}'})"
    value += r"(?:[eE][-+]?\d+)?"
    line = _with_decimal_inches(line)
    line = re.sub(
        rf"(?i)({value} ?[^\W\d]+) (pitch|spacing)\b(?!\W*\w{{0,2}}\W*\d)", r"; \2 \1", line
    )
    # A run of numbers, perhaps with units and with an x between them.
    parts = re.split(f"({value})", re.sub(r"(?<=\d)[x\xd7](?=\d)", " x ", line))
    key: list[str] = []
    values: list[float] = []
    unit: str | None = None
    for before, figure in zip(parts[::2], [*parts[1::2], None], strict=True):
        words = words_of(before)
        if values:
            if words and (after := unit_named(words[0])):
                if len(values) > 1 and unit and {unit, after} <= LENGTHS.keys():
                    values[-1] *= LENGTHS[after] / LENGTHS[unit]
                unit, words = unit or after, words[1:]
            is_pair = not words or (words in (["x"], ["by"]) and not re.search("[:=,;]", before))
            if figure is None or not is_pair:
                yield Statement(frozenset(key), tuple(values), unit, number)
                values = []
        if figure is not None:
            if not values:
                words = words_of(re.split(r"[,;](?=.*[^\W\d_]{3})", before)[-1]) or words
                named = [(word, unit_named(word)) for word in words]
                key = [word for word, spelt in named if not spelt]
                own = [spelt for _, spelt in named[1:] if spelt]
                unit = own[-1] if own else None
            # Of several marks, the last is the decimal one.
            values.append(float(re.sub("[.,](?=.*[.,])", "", figure).replace(",", ".")))


def _with_decimal_inches(line: str) -> str:
    """A line with 4.75 in for 4 3/4 in, and for 4.75"."""
    if line.count('"') % 2:  # Quotation marks come in pairs.
        line = re.sub(r'(?<=\d)"', " in", line)
    return re.sub(
        r"(?<![\d.,])(?:(\d{1,9})[ -])?(\d{1,2})/(2|4|8|16|32|64)(?= ?in(ch|ches)?\b)",
        lambda parts: str(int(parts[1] or 0) + int(parts[2]) / int(parts[3])),
        line,
    )


def _stated_units(line: str) -> Iterator[tuple[str, str]]:
    """Each scope and unit in a line such as 'Units: length inch, angle deg' or 'Heights in um'."""
    words = words_of(line)
    explicit = any(word in UNIT_WORDS or word.endswith("unit") for word in words)
    scopes: set[str] = set()
    expected = len(words) == 1 or (len(words) == 2 and words[0] == "in")
    for word, following in zip(words, [*words[1:], ""], strict=False):
        scope = _scope(word)
        unit = unit_named(word)
        if word == "in" and (unit_named(following) or (following and not _scope(following))):
            continue  # The preposition.
        # In 'Height (mm): 30' the unit is of that number alone.
        if unit and expected and (explicit or not following.isdigit()):
            if "other" in scopes:
                pass
            elif unit in ANGLES:
                yield "angle", unit
            elif scopes >= {"lateral", "value"} or words[:2] == ["all", "values"]:
                yield "length", unit
            else:
                yield from ((one, unit) for one in scopes - {"angle"} or {"length"})
            scopes = set()
        elif scope or word in LEAD_INS:
            scopes |= {scope} if scope else set()
            expected = True
        elif word not in FILLERS:
            scopes, expected = set(), False


def introduces_unit(text: str) -> bool:
    """Whether a unit after this text is a statement of it, as after 'Z unit' or 'angles'."""
    return any(word in UNIT_WORDS or _scope(word) for word in words_of(text))


def _scope(word: str) -> str | None:
    return next((scope for scope, words in SCOPES.items() if word in words), None)


def _hints_at_unit(line: str) -> bool:
    """Whether a line speaks of units, or names one other than mm that belongs to no number."""
    words = words_of(line)
    if UNIT_WORDS & set(words) and "mm" not in words:
        return True
    for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
        if unit_named(word) in LENGTHS.keys() - {"mm"} and not after.isdigit():
            bracketed = re.search(rf"[\[(]{word}[\])]", line.lower())
            if (len(word) > 3 and not before.isdigit()) or before == "in" or bracketed:
                return True
    return False
