"""Telling a matrix from a table of points, and its coordinates from its values."""

import numpy as np

from spdefem.io.scans.account import Account
from spdefem.io.scans.tables import headings
from spdefem.io.scans.tables.headings import SKIP
from spdefem.io.scans.tables.table import Table
from spdefem.io.scans.unit_names import words_of
from spdefem.support.arrays import Array
from spdefem.support.errors import InputError

WIDEST_TABLE = 24  # With more columns of numbers than this and no names, a table is a matrix.
NARROWEST = 8  # Of a matrix that has no axes, and that nothing announces.
LINES = ("the first row", "the first column")


def is_matrix(table: Table, account: Account, top: Array | None = None) -> bool:
    """Whether a table's columns are all of one quantity. `top` is a row of numbers above it."""
    asked = [column.name for column in account.columns or []]
    if len(asked) == 1:
        return True
    # The headings of a matrix are its coordinates, letters, or one word with a number.
    words = {word for one in table.headings[1:200] for word in words_of(one) if word.isalpha()}
    is_named = sum(len(word) > 2 for word in words) > 2 or headings.names_a_scan(
        table.headings[:200]
    )
    if len(asked) > 3 or SKIP in asked or is_named:
        return False
    rows = table.sample[:, table.numeric]
    if not asked and len(table.headings) > WIDEST_TABLE and rows.shape[1] > WIDEST_TABLE / 2:
        return True
    if rows.shape[1] < 5 or len(rows) < 4:
        return False
    if top is not None and _is_monotone(top[1:]) and not _is_numbering(top[np.isfinite(top)]):
        return True
    if np.isnan(rows[0, 0]) and _is_monotone(rows[0, 1:]) and _is_monotone(rows[1:, 0]):
        return True
    return rows.shape[1] >= NARROWEST and _are_alike(rows[1:, 1:])


def _are_alike(rows: Array) -> bool:
    """Whether each column resembles the next, as x, y, z, colours and normals do not."""
    values = np.ma.masked_invalid(np.where(np.abs(rows) < 9000, rows, np.nan))
    if len(set(np.ma.compressed((values % 1).any(axis=0)))) != 1:
        return False
    centred = values - np.ma.median(values, axis=0)
    spreads = np.ma.median(np.abs(centred), axis=0).compressed()
    steps = np.ma.median(np.abs(np.diff(centred, axis=1)), axis=0).compressed()
    if not steps.size:
        return False
    smooth = steps.max() < 0.8 * np.median(spreads)
    return bool(smooth or (spreads.max() < 3 * spreads.min() and steps.max() < 3 * steps.min()))


def without_axes(matrix: Array, *, labelled: bool) -> tuple[Array, list[Array | None]]:
    """The values, and the coordinates of their columns and of their rows if the matrix has them."""
    axes: list[Array | None] = []
    filled = ~np.isnan(matrix)
    core = matrix[filled.any(axis=1)][:, filled.any(axis=0)]
    if min(core.shape) < 4:
        return matrix, [None, None]
    has_top, has_side = (_is_axis(lines[:, 1:], labelled) for lines in (core, core.T))
    if not (has_top or has_side):
        return matrix, [None, None]
    axes = [
        core[0, int(has_side) :] if has_top else None,
        core[int(has_top) :, 0] if has_side else None,
    ]
    if not all(axis is None or _is_monotone(axis) for axis in axes):
        raise InputError(
            "the matrix's first row or column holds coordinates, but one of them is missing"
        )
    # Without coordinates for them, empty rows and columns hold their places.
    rows = np.flatnonzero(filled.any(axis=1))[int(has_top) :]
    columns = np.flatnonzero(filled.any(axis=0))[int(has_side) :]
    rows = rows if has_side else np.arange(rows[0], rows[-1] + 1)
    columns = columns if has_top else np.arange(columns[0], columns[-1] + 1)
    return matrix[np.ix_(rows, columns)], axes


def _is_axis(lines: Array, labelled: bool) -> bool:
    """Whether the first line is in order, and unlike the next ones."""
    known = np.isfinite(lines[0])
    lines = lines[:3, known]
    if known.mean() < 0.8 or not _is_monotone(lines[0]):
        return False
    first, second, third = np.ma.masked_invalid(np.where(np.abs(lines) < 1e15, lines, np.nan))
    jump, step = (np.ma.median(np.abs(change)) for change in (first - second, second - third))
    stands_out = not _is_monotone(lines[1]) or (is_even(lines[0]) and not is_even(lines[1]))
    # A tilted surface's first line may be in order by chance, but it is like the next.
    return labelled or bool(jump > 10 * step) or (stands_out and is_even(lines[0]))


def _is_monotone(values: Array) -> bool:
    if len(values) < 3 or not (np.abs(values) < 1e15).all():
        return False
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all())


def is_even(values: Array) -> bool:
    """Whether values are evenly spaced, but for rounding to a tenth of their step."""
    if not _is_monotone(values):
        return False
    even = np.linspace(values[0], values[-1], len(values))
    return bool(np.abs(values - even).max() <= 0.1 * abs(even[1] - even[0]))


def _is_numbering(axis: Array) -> bool:
    return bool(len(axis) and axis[0] in (0, 1) and (np.diff(axis) == 1).all())


def unless_numbering(axis: Array | None, line: str, account: Account) -> Array | None:
    """The axis, or None if it only counts the rows or the columns."""
    if axis is None or not _is_numbering(axis):
        return axis
    account.unused.append(f"the numbering in {line}")
    return None
