"""An LS-DYNA keyword file as blocks: keyword lines, each with the cards that follow it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from spdefem.io.decks.dyna.parameters import Parameters, Trail
from spdefem.io.decks.numbers import Fields, entry_table, evaluate, real, split_fixed
from spdefem.io.decks.text import AMPERSAND, COMMA, DOLLAR, STAR, DeckText, open_deck, word
from spdefem.support.arrays import Array
from spdefem.support.errors import InputError

KEYWORD = re.compile(rb"\*(\w*)[ \t]*([-+%]?)")
STANDARD = (10,) * 8
LONG_FIELD = 20
# The sign after a keyword, or the option of *KEYWORD, that widens its fields.
LONG, I10 = "+", "%"
ACCEPT_DUPLICATES = (2, 4)  # The flags of *PARAMETER_DUPLICATION that let a later value count.


@dataclass(frozen=True, eq=False)
class Block:
    """Lines `start` to `stop` of a text. `values` are the parameters that hold there."""

    text: DeckText
    start: int
    stop: int
    name: str
    style: str
    values: Mapping[str, float]

    @property
    def where(self) -> str:
        """The file and the line."""
        return self.text.where(self.start)

    @property
    def mention(self) -> str:
        """The keyword and its place, for a message."""
        return f"*{self.name} at {self.where}"

    @cached_property
    def options(self) -> list[str]:
        """The words of the keyword."""
        return self.name.split("_")

    @cached_property
    def cards(self) -> Array:
        """The indices in the text of its cards. A blank line is a card too, except at the end."""
        lines, stop = self.text.lines, self.stop
        while stop > self.start + 1 and lines[stop - 1].strip()[:1] in (b"", b"$", b"\x1a"):
            stop -= 1
        is_card = [line[0] != DOLLAR for line in lines[self.start + 1 : stop]]
        return self.start + 1 + np.flatnonzero(is_card)

    @cached_property
    def filled_cards(self) -> Array:
        """Those that are not blank."""
        lines = self.text.lines
        return self.cards[np.array([not lines[one].isspace() for one in self.cards.tolist()], bool)]

    @property
    def data_cards(self) -> Array:
        """The cards of a single definition, after any title or identifier."""
        return self.cards[self.has("TITLE", "ID") > 0 :]

    def has(self, *options: str) -> int:
        """How many of these options the keyword has."""
        return sum(option in self.options[1:] for option in options)

    def widths(self, standard: Sequence[int]) -> list[int]:
        """The widths of a card's fields in this block's style."""
        if self.style == LONG:
            return [LONG_FIELD] * len(standard)
        return [10 if width == 8 and self.style == I10 else width for width in standard]

    def fields(self, cards: Array, standard: Sequence[int] = STANDARD) -> Fields:
        """These cards' entries, in fixed fields or with commas between."""
        lines = [self.text.lines[index] for index in cards.tolist()]
        entries = split_fixed(lines, self.widths(standard))
        if odd := [row for row, line in enumerate(lines) if COMMA in line or AMPERSAND in line]:
            rows = [lines[row].split(b",") if COMMA in lines[row] else entries[row] for row in odd]
            if self.values:
                rows = [[self._substituted(entry) for entry in row] for row in rows]
            free = entry_table(rows, len(standard))
            entries = entries.astype(np.result_type(entries, free))
            entries[odd] = free
        return Fields(entries, lambda row: f"{self.text.where(cards[row])}: *{self.name}")

    def _substituted(self, entry: bytes) -> bytes:
        sign, mark, name = entry.strip().partition(b"&")
        if not mark or (value := self.values.get(word(name).upper())) is None:
            return entry
        return b"%.15g" % (-value if sign == b"-" else value)


def identifier(entry: bytes) -> str:
    """A number or a word that names something, in one spelling."""
    text = word(entry).upper()
    return (text.lstrip("0").removesuffix(".0").rstrip(".") or "0") if text[:1].isdigit() else text


def read_blocks(path: Path) -> tuple[DeckText, list[Block]]:
    """Read a deck and the files that it includes, and find its blocks up to *END."""
    text, lines = open_deck(path)
    style = _style(lines) or ""
    trails: dict[Path, Trail] = {}
    _add_lines(text, lines, (path,), trails, [], style)
    starts, blocks, parameters = _keyword_lines(text.lines), [], Parameters()
    for start, stop in zip(starts, [*starts[1:], len(text.lines)], strict=False):
        name, sign = _keyword(text.lines[start])
        if name == "END":
            break
        trail = trails[text.origin(start)[0]]
        blocks.append(
            block := Block(text, start, stop, name, sign or style, parameters.seen_from(trail))
        )
        if block.options[0] == "PARAMETER" and not block.has("TYPE"):
            _read_parameters(block, parameters, trail)
    return text, blocks


def _keyword_lines(lines: list[bytes]) -> list[int]:
    return [index for index, line in enumerate(lines) if line[0] == STAR]


def _keyword(line: bytes) -> tuple[str, str]:
    match = KEYWORD.match(line)
    assert match is not None
    return match[1].decode().upper(), match[2].decode()


def _style(lines: list[bytes]) -> str | None:
    """What the file's *KEYWORD says of all its fields, if anything."""
    head = next((line.upper() for line in lines if line[0] == STAR), b"").replace(b" ", b"")
    options = {b"LONG=Y": LONG, b"LONG=K": LONG, b"LONG=S": "", b"I10=Y": I10}
    given = (style for option, style in options.items() if option in head)
    return next(given, None) if head.startswith(b"*KEYWORD") else None


def _add_lines(
    text: DeckText,
    lines: list[bytes],
    trail: Trail,
    trails: dict[Path, Trail],
    folders: list[Path],
    style: str,
) -> None:
    path, starts, done = trail[-1], _keyword_lines(lines), 0
    trails[path] = trail
    if _style(lines) not in (None, style):
        raise InputError(f"{path} has other field widths than the deck that includes it")
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=False):
        name = _keyword(lines[start])[0]
        if name == "END":
            # An included file's *END ends only that file.
            text.add(lines[done : start if trail[1:] else None], path, done + 1)
            return
        if name.startswith("INCLUDE_PATH"):
            folders += [trail[0].parent / one for one in _file_names(lines[start + 1 : stop])]
        elif name == "INCLUDE" or (name == "KEYWORD" and trail[1:]):
            text.add(lines[done:start], path, done + 1)
            done = start + 1
        if name == "INCLUDE":
            comments = [line for line in lines[done:stop] if line[0] == DOLLAR]
            text.add(comments, path, done + 1)
            where, done = f"{path}, line {start + 1}: *INCLUDE", stop
            for file in _file_names(lines[start + 1 : stop]):
                inner, more = text.included(file, trail, where, folders)
                _add_lines(text, more, (*trail, inner), trails, folders, style)
    text.add(lines[done:], path, done + 1)


def _file_names(lines: list[bytes]) -> list[str]:
    """One to a card. A name that ends in " +" goes on in the next card."""
    cards = "\n".join(word(line) for line in lines if line[0] != DOLLAR)
    return list(filter(None, cards.replace(" +\n", "").replace("\\", "/").split("\n")))


def _read_parameters(block: Block, parameters: Parameters, trail: Trail) -> None:
    """Each name has its type before it: R or I for a number."""
    if block.has("DUPLICATION"):
        flags = block.fields(block.cards[:1]).wholes(0)
        parameters.allows_duplicates = bool(np.isin(flags, ACCEPT_DUPLICATES).any())
        return
    for name, text in _expressions(block) if block.has("EXPRESSION") else _pairs(block):
        value = None
        if block.has("EXPRESSION"):
            value = evaluate(text.replace("&", ""), parameters.seen_from(trail), integers=True)
        else:
            with suppress(ValueError):
                value = real(text)
        if value is not None and name[:1] in ("R", "I"):
            value = int(value) if name[0] == "I" else value
            parameters.define(name[1:].strip(), value, block.options, trail)


def _pairs(block: Block) -> Iterator[list[str]]:
    """Names and values, card by card: one may refer to those above it."""
    for card in block.filled_cards[:, None]:
        for pair in block.fields(card).entries.reshape(-1, 2):
            yield [word(entry).upper() for entry in pair]


def _expressions(block: Block) -> list[list[str]]:
    """Names and formulas. A card with no name continues the formula above it."""
    found: list[list[str]] = []
    width = block.widths([10])[0]
    for line in (block.text.lines[card].upper() for card in block.filled_cards):
        free = COMMA in line[: width + 1]
        name, formula = map(word, line.split(b",", 1) if free else (line[:width], line[width:]))
        if name or not found:
            found.append([name, formula])
        else:
            found[-1][1] += formula
    return found
