"""The values of an LS-DYNA deck's parameters, which depend on where in the deck they are used."""

from collections import ChainMap
from collections.abc import Collection, Mapping
from pathlib import Path

Trail = tuple[Path, ...]  # The main deck, and each included file down to the one in question.


class Parameters:
    """Takes definitions in the deck's order.

    A name keeps its first value, unless that was MUTABLE or the deck `allows_duplicates`. A LOCAL
    one holds in its own file and in those that this includes.
    """

    def __init__(self) -> None:
        self.allows_duplicates = False
        self._global: dict[str, float] = {}
        self._local: dict[Path, dict[str, float]] = {}
        self._mutable: set[str] = set()
        self._seen: dict[Trail, Mapping[str, float]] = {}

    def define(self, name: str, value: float, options: Collection[str], trail: Trail) -> None:
        """Take a definition, whose keyword has these options."""
        scope = self._local.setdefault(trail[-1], {}) if "LOCAL" in options else self._global
        if name not in scope and "MUTABLE" in options:
            self._mutable.add(name)
        if name not in scope or name in self._mutable or self.allows_duplicates:
            scope[name] = value
            self._seen.clear()

    def seen_from(self, trail: Trail) -> Mapping[str, float]:
        """The values at this point of the deck, and the global ones that are defined only later."""
        if trail not in self._seen:
            now = dict(self._global)
            for path in trail:
                now |= self._local.get(path, {})
            self._seen[trail] = ChainMap(now, self._global)
        return self._seen[trail]
