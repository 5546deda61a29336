"""From a matrix of heights or of thickness to a scan, with its units, pitch and origin."""

from dataclasses import replace

import numpy as np

from spdefem.io.scans.account import Account, Column
from spdefem.io.scans.raw import MOST_NODES, Cloud, HeightMap, RawScan, require_size, require_whole
from spdefem.io.scans.tables import headings
from spdefem.io.scans.tables.matrix_layout import LINES, is_even, unless_numbering, without_axes
from spdefem.io.scans.tables.title import Statement, Title
from spdefem.io.scans.tables.unrolled import unrolled_matrix
from spdefem.io.scans.unit_names import ANGLES, LENGTHS
from spdefem.io.scans.values import height_map
from spdefem.support.arrays import Array
from spdefem.support.errors import InputError

FEWEST_LINES = 4
AXIS_WORDS = ({"x", "horizontal", "column", "columns"}, {"y", "vertical", "row", "rows", "line"})
BOTH_AXES = {"xy", "lateral", "pixel", "pixels", "cell", "grid"}
QUALIFIERS = {"size", "scan", "point", "sample", "sampling", "data", "per", "direction", "axis"}
QUALIFIERS |= BOTH_AXES.union(*AXIS_WORDS)


def scan_from_matrix(
    matrix: Array, account: Account, title: Title, corner: str = "", top_unit: str | None = None
) -> RawScan:
    """The scan in a matrix whose first row and column may be coordinates.

    `corner` is the text in their common cell, as in 'Y\\X' or 'z [mm] / theta [deg]'.
    `top_unit` is one that follows each number of the first row.
    """
    require_size(matrix.size, MOST_NODES + 10_000)
    counts = [title.find({"ncols", "horizontal"}), title.find({"nrows", "vertical"})]
    if all(counts) and not any(found[0].unit for found in counts):
        require_whole(matrix.size, int(min(counts[0][0].values[0] * counts[1][0].values[0], 1e18)))
    stated = title.units(account.unit)
    account.no_data += title.no_data()
    across, down, value = _quantities(corner, top_unit, title, account)
    values, axes = without_axes(matrix, labelled=bool(across.name))
    if min(values.shape) < FEWEST_LINES:
        raise InputError(
            f"it has only {len(values):,} x {values.shape[1]:,} numbers: a table needs a row for "
            f"each point, and a matrix of heights at least {FEWEST_LINES} rows and columns"
        )
    if (across.name, down.name) == ("y", "x") and ("/" not in corner or account.columns):
        # A backslash, as in X\Y, leaves no doubt of this.
        values, axes, across, down = values.T, axes[::-1], down, across
    scopes = ["value", "offset"] if value.name == "z" else [value.name, "value"]
    value_unit = value.unit or next(
        (stated[scope] for scope in (*scopes, "length") if scope in stated), None
    )
    lateral = across.unit if across.unit in LENGTHS else down.unit if down.unit in LENGTHS else None
    lateral = lateral or stated.get("lateral") or stated.get("length")
    unit = account.settle_unit(value_unit)
    lateral = lateral or account.unit or ("mm" if "length" not in stated else unit)
    if not (value_unit or account.unit) and lateral != "mm":
        account.warn("no unit is stated for the matrix's values, so mm is assumed: give --unit")
    grid = height_map(values, unit, account, value.name)
    if value.name == "z" and not account.columns:
        _warn_if_thickness(grid.heights, title, account)
    scan: RawScan
    if not (across.unit or down.unit or "theta" in (across.name, down.name)):
        axes = [
            unless_numbering(axis, line, account) for axis, line in zip(axes, LINES, strict=True)
        ]
    if "theta" in (across.name, down.name):
        scan = unrolled_matrix(grid, axes, (across, down, value), lateral, stated, account, title)
    else:
        units = [one.unit if one.unit in LENGTHS else lateral for one in (across, down)]
        scan = _placed(grid, axes, [*units, unit], account, title)
    title.close(account)
    return scan


def _labels(
    corner: str, top_unit: str | None, account: Account
) -> tuple[Column, Column, Column | None]:
    """What the matrix's own cells say of what runs across, what runs down, and the values."""
    parts = [headings.parse_heading(part) for part in corner.replace("\\", "/").split("/")]
    names = headings.with_heights([part.name for part in parts])
    if len(parts) == 2 and all(names):
        return Column(names[1], parts[1].unit or top_unit), Column(names[0], parts[0].unit), None
    whole = headings.parse_heading(corner)
    name, unit, value = headings.with_heights([whole.name])[0], parts[-1].unit, None
    # Beside angles, or with no sign of what runs across, z may be the place along an axis.
    if name in ("offset", "thickness") or (name == "z" and top_unit in LENGTHS):
        unit, value = None, Column(name, whole.unit)
    elif corner.strip() and not unit:
        account.unused.append(f"the corner cell {corner[:40]!r}")
    across, down = (
        ("", "") if not top_unit else ("x", "y") if top_unit in LENGTHS else ("theta", "z")
    )
    return Column(across, top_unit or unit), Column(down, unit), value


def _quantities(
    corner: str, top_unit: str | None, title: Title, account: Account
) -> tuple[Column, Column, Column]:
    """What runs across, what runs down, and what the values are. A name is "" if not known."""
    across, down, value = _labels(corner, top_unit, account)
    value = value or title.quantity() or Column("z")
    if account.columns:
        value = Column(account.columns[-1].name, account.columns[-1].unit or value.unit)
        if len(account.columns) == 3:
            given = {column.name: column.unit for column in (across, down)}
            across, down = (
                Column(one.name, one.unit or given.get(one.name)) for one in account.columns[:2]
            )
    if value.name not in ("z", "offset", "thickness", "r") or value.unit in ANGLES:
        raise InputError(
            "for a matrix, --columns names what runs across, what runs down and the values, "
            "as in theta,z,offset"
        )
    return across, down, value


def _warn_if_thickness(heights: Array, title: Title, account: Account) -> None:
    named = [line for line in title.lines if headings.mentioned_field(line) == "thickness"]
    if named and not (heights <= 0).any():
        account.warn(
            f"the matrix is read as heights, but its header has {named[0].strip()[:60]!r}: "
            "give --columns thickness if it holds the thickness, or else --columns z"
        )


def _placed(
    scan: HeightMap,
    axes: list[Array | None],
    units: list[str],
    account: Account,
    title: Title,
) -> HeightMap | Cloud:
    """The map with the pitch and the origin of its axes, or else of its title.

    `units` are those of x, y and z.
    """
    pitch = _stated_pitch(title, scan.heights.shape[::-1], units[0])
    origin, signs = np.zeros(3), np.ones(3)
    for index, name in enumerate("xyz"):
        nouns = {"origin", "offset", "start", f"{name}offset"}
        nouns |= set() if name == "z" else {f"{name}llcorner", f"{name}llcenter"}
        for one in title.find(nouns, {name}, naming=name):
            origin[index] = _length(one, units[index])
            account.use(f"the origin's {name}")
            if f"{name}llcorner" in one.key:  # Of the first cell, whose value is at its centre.
                origin[index] += (pitch[index] or 0) / 2
            if name == "y" and "ll" in "".join(one.key):  # An Esri grid runs down from its top.
                origin[1], signs[1] = origin[1] + (len(scan.heights) - 1) * (pitch[1] or 0), -1
    coordinates: list[Array | None] = [None, None]
    for index, (axis, line) in enumerate(zip(axes, LINES, strict=True)):
        if axis is not None:
            account.use(f"{line} as coordinates in {units[index]}")
            coordinates[index] = axis = axis * LENGTHS[units[index]]
            step = float(axis[-1] - axis[0]) / (len(axis) - 1)
            origin[index], signs[index], pitch[index] = axis[0], np.sign(step), abs(step)
    across, down = pitch[0] or pitch[1], pitch[1] or pitch[0]
    if not (across and down):
        return replace(scan, origin=origin, axes=np.diag(signs))
    if not all(pitch):
        account.warn(f"it has a pitch of {across:g} mm in one direction, which is taken for both")
    account.use(f"pitch {across:g} x {down:g} mm")
    scan = replace(scan, pitch=(across, down), origin=origin, axes=np.diag(signs))
    if all(axis is None or is_even(axis) for axis in coordinates):
        return scan
    cloud, pixels = scan.as_cloud(), np.argwhere(np.isfinite(scan.heights))[:, ::-1]
    for index, axis in enumerate(coordinates):
        if axis is not None:
            cloud.points[:, index] = axis[pixels[:, index]]
    return cloud


def _stated_pitch(title: Title, counts: tuple[int, ...], unit: str) -> list[float | None]:
    """The distance between columns and between rows, in mm, as far as the title gives them."""
    nouns = {"pitch", "spacing", "step", "increment", "interval", "cellsize", "pixelsize"}
    found = title.find(nouns | {"stepsize", "dx", "dy", "delta"}, QUALIFIERS)
    found += title.find(
        {"distance", "sampling"}, QUALIFIERS, naming="point line pixel x y", needs_unit=True
    )
    found += title.find({"size"}, {"x", "y", "xy", "pixel", "cell"}, naming="pixel cell")
    # A bare or a vertical resolution is of the heights.
    named = {"x", "y", "per"} | BOTH_AXES
    found += title.find(
        {"resolution", "calibration", "scale", "sampling"},
        named,
        naming=" ".join(named),
        needs_unit=True,
    )
    pitch: list[float | None] = [None, None]
    for one in sorted(found, key=lambda one: not one.key & set.union(*AXIS_WORDS)):
        key = one.key | {word[1] for word in one.key & {"dx", "dy"}}
        own = [index for index in (0, 1) if key & AXIS_WORDS[index]] or [0, 1]
        for index in own:
            pitch[index] = pitch[index] or _length(one, unit, index if len(own) == 2 else 0) or None
    sides = [title.find({name}, needs_unit=True) for name in ("width", "height")]
    if not any(pitch) and all(sides):  # As Gwyddion writes them: from edge to edge.
        pitch = [_length(side[0], unit) / count for side, count in zip(sides, counts, strict=True)]
    return [abs(step) if step else None for step in pitch]


def _length(statement: Statement, unit: str, place: int = 0) -> float:
    length = statement.values[: place + 1][-1] * LENGTHS.get(statement.unit or unit, 0.0)
    if not abs(length) < 1e15:
        raise InputError(f"its header has {length:g} for a length")
    return length
