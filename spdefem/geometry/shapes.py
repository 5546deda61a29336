"""Simple nominal geometries, meshed by gmsh from the sources in `meshes/`.

Nodes are numbered row by row from z = 0.
"""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from spdefem.geometry.gmsh_session import gmsh_model, surface_mesh
from spdefem.geometry.sides import without_unused
from spdefem.geometry.surface import Surface
from spdefem.support.arrays import Array
from spdefem.support.errors import InputError, require_positive
from spdefem.support.units import Unit, require_unit

Spacing = float | Sequence[float]
CellKind = Literal["tri3", "quad4", "tri6", "quad8"]

CELLS = get_args(CellKind)
# Quadratic cells in a block of 3 x 3 nodes, as steps along its first and its second side.
QUADRATIC = {
    "tri6": [
        [(0, 0), (2, 0), (2, 2), (1, 0), (2, 1), (1, 1)],
        [(0, 0), (2, 2), (0, 2), (1, 1), (1, 2), (0, 1)],
    ],
    "quad8": [[(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]],
}
MOST_NODES = 30_000_000
FEWEST_COLUMNS_ROUND = 8


def panel(
    *, width: float, height: float, spacing: Spacing, cells: CellKind = "tri3", unit: Unit = "mm"
) -> Surface:
    """Mesh a flat panel in the xz plane, with a corner at the origin and the normal +y.

    Args:
        width: Its size along x.
        height: Its size along z, the build direction.
        spacing: The size of a cell: one length, or a pair (along x, along z).
            It is rounded so that whole cells fit.
        cells: The kind of cell. `quad8` suits most shell solvers.
        unit: The unit of all of these lengths.

    Returns:
        The nominal geometry, whose nodes are numbered row by row from z = 0.

    Raises:
        InputError: A size is not positive, or the spacing gives over 30 million nodes.

    Examples:
        >>> sf.panel(width=100, height=50, spacing=10)
        Surface(66 nodes, 100 tri3, in mm)
    """
    sizes = _positive(width=width, height=height)
    across, along = _pair(spacing)
    columns, rows = _count(width, across), _count(height, along)
    return _mesh("panel", sizes | {"columns": columns}, columns, rows, cells, unit)


def cylinder(
    *, diameter: float, length: float, spacing: Spacing, cells: CellKind = "tri3", unit: Unit = "mm"
) -> Surface:
    """Mesh a cylinder about the z axis, from z = 0, with outward normals.

    Args:
        diameter: The mid-surface's diameter.
        length: Its length along z, the build direction.
        spacing: The size of a cell: one length, or a pair (round the wall, along z).
            It is rounded so that whole cells fit.
        cells: The kind of cell. `quad8` suits most shell solvers.
        unit: The unit of all of these lengths.

    Returns:
        The nominal geometry, whose nodes are numbered row by row from z = 0.

    Raises:
        InputError: A size is not positive, or the spacing gives over 30 million nodes.

    Examples:
        >>> sf.cylinder(diameter=170, length=100, spacing=(30, 20), cells="quad8")
        Surface(306 nodes, 90 quad8, in mm)
    """
    sizes = _positive(diameter=diameter, length=length)
    across, along = _pair(spacing)
    columns, rows = _count(math.pi * diameter, across, FEWEST_COLUMNS_ROUND), _count(length, along)
    return _mesh("cylinder", sizes | {"columns": columns}, columns, rows, cells, unit)


def cone(
    *,
    diameter: float,
    top_diameter: float,
    length: float,
    spacing: Spacing,
    cells: CellKind = "tri3",
    unit: Unit = "mm",
) -> Surface:
    """Mesh a truncated cone about the z axis, from z = 0, with outward normals.

    Args:
        diameter: The mid-surface's diameter at z = 0.
        top_diameter: Its diameter at the other end.
        length: Its length along z, the build direction.
        spacing: The size of a cell: one length, or a pair (round the wider end, along the slant).
            It is rounded so that whole cells fit.
        cells: The kind of cell. `quad8` suits most shell solvers.
        unit: The unit of all of these lengths.

    Returns:
        The nominal geometry, whose nodes are numbered row by row from z = 0.

    Raises:
        InputError: A size is not positive, or the spacing gives over 30 million nodes.

    Examples:
        >>> sf.cone(diameter=200, top_diameter=100, length=120, spacing=26)
        Surface(144 nodes, 240 tri3, in mm)
    """
    sizes = _positive(diameter=diameter, top_diameter=top_diameter, length=length)
    across, along = _pair(spacing)
    columns = _count(math.pi * max(diameter, top_diameter), across, FEWEST_COLUMNS_ROUND)
    rows = _count(math.hypot(length, (diameter - top_diameter) / 2), along)
    return _mesh("cone", sizes | {"columns": columns}, columns, rows, cells, unit)


def hollow_section(
    *,
    width: float,
    corner_radius: float,
    length: float,
    spacing: Spacing,
    cells: CellKind = "tri3",
    unit: Unit = "mm",
) -> Surface:
    """Mesh a square hollow section with rounded corners, along z from z = 0.

    Args:
        width: The distance between the mid-surfaces of opposite walls.
        corner_radius: The mid-surface's radius at a corner, under half the width.
        length: Its length along z, the build direction.
        spacing: The size of a cell: one length, or a pair (round the wall, along z).
            It is rounded so that whole cells fit each flat, and at least three each corner.
        cells: The kind of cell. `quad8` suits most shell solvers.
        unit: The unit of all of these lengths.

    Returns:
        The nominal geometry, whose nodes are numbered row by row from z = 0.

    Raises:
        InputError: A size is impossible, or the spacing gives over 30 million nodes.

    Examples:
        >>> sf.hollow_section(width=80, corner_radius=10, length=100, spacing=20)
        Surface(144 nodes, 240 tri3, in mm)
    """
    sizes = _positive(width=width, corner_radius=corner_radius, length=length)
    if corner_radius >= width / 2:
        raise InputError(f"the corner radius must be under half the width, {width / 2:g}")
    across, along = _pair(spacing)
    side = _count(width - 2 * corner_radius, across)
    corner = _count(math.pi / 2 * corner_radius, across, 3)
    sizes |= {"side_columns": side, "corner_columns": corner}
    columns, rows = 4 * (side + corner), _count(length, along)
    # A row of nodes begins in the middle of a flat, which an odd count puts within a cell.
    return _mesh("hollow_section", sizes, columns, rows, cells, unit, first_corner=side % 2)


def source_folder() -> Path:
    """Where the `.geo` sources are: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "meshes" if (package / "meshes").is_dir() else package.parent / "meshes"


def _positive(**sizes: float) -> dict[str, float]:
    return {
        name: require_positive(f"the {name.replace('_', ' ')}", size)
        for name, size in sizes.items()
    }


def _pair(spacing: Spacing) -> tuple[float, float]:
    values = np.ravel(spacing).tolist()
    if len(values) not in (1, 2):
        raise InputError("the spacing is one length, or two: across and along")
    return require_positive("the spacing", values[0]), require_positive("the spacing", values[-1])


def _count(length: float, spacing: float, least: int = 1) -> int:
    return max(least, round(min(length / spacing, MOST_NODES)))


def _mesh(
    shape: str,
    sizes: dict[str, float],
    columns: int,
    rows: int,
    cells: str,
    unit: Unit,
    first_corner: int = 0,
) -> Surface:
    """`first_corner` is the first node of a row at which a quadratic cell begins."""
    require_unit(unit)
    if cells not in CELLS:
        raise InputError(f"unknown kind of cell {cells!r}: use {', '.join(CELLS)}")
    order = 2 if cells in QUADRATIC else 1
    if columns * rows * order**2 > MOST_NODES:
        raise InputError(
            f"this spacing gives over {MOST_NODES:,} nodes: is it in the unit of the other sizes?"
        )
    # gmsh is slow to curve quadratic cells, so their nodes come from a mesh twice as fine.
    counts = {name: count * order for name, count in sizes.items() if name.endswith("columns")}
    values = sizes | counts | {"rows": rows * order, "quads": int(cells != "tri3"), "order": 1}
    points, linear = _run_gmsh(shape, values)
    sequence = _row_by_row(points, rows * order, closed=shape != "panel")
    points = _snapped(points[sequence].reshape(rows * order + 1, -1, 3), shape)
    if cells in QUADRATIC:
        lattice = np.roll(np.arange(len(points)).reshape(2 * rows + 1, -1), -first_corner, axis=1)
        lattice = lattice if shape == "panel" else np.hstack([lattice, lattice[:, :1]]).T
        quadratic = {cells: _quadratic_cells(lattice, cells)}
        return Surface(*without_unused(points, quadratic), unit=unit)
    return Surface(points, {cells: np.argsort(sequence)[linear[cells]]}, unit=unit)


def _run_gmsh(shape: str, values: dict[str, float]) -> tuple[Array, dict[str, Array]]:
    with tempfile.TemporaryDirectory(prefix="spdefem-") as folder, gmsh_model(shape) as gmsh:
        settings = Path(folder) / "settings.geo"
        settings.write_text("".join(f"{name} = {value!r};\n" for name, value in values.items()))
        gmsh.merge(str(settings))
        gmsh.merge(str(source_folder() / f"{shape}.geo"))
        gmsh.model.mesh.generate(2)
        return surface_mesh(gmsh)


def _snapped(rows: Array, shape: str) -> Array:
    """Rows of nodes exactly on the shape, and evenly spaced: gmsh is 1e-7 off."""
    bottom, top = rows[0], rows[-1]
    for end in (bottom, top):
        if shape == "panel":
            end[:] = np.linspace(end[0], end[-1], len(end))
        elif shape != "hollow_section":
            angles = 2 * np.pi * np.arange(len(end)) / len(end)
            end[:, :2] = end[0, 0] * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.linspace(bottom, top, len(rows)).reshape(-1, 3)


def _quadratic_cells(lattice: Array, kind: str) -> Array:
    blocks = np.lib.stride_tricks.sliding_window_view(lattice, (3, 3))[::2, ::2]
    steps = np.array(QUADRATIC[kind])
    return blocks[:, :, steps[..., 0], steps[..., 1]].reshape(-1, steps.shape[1])


def _row_by_row(points: Array, steps: int, *, closed: bool) -> Array:
    x, y, z = points.T
    across = (np.arctan2(y, x) + 1e-7) % (2 * np.pi) if closed else x
    return np.lexsort([across, np.rint(z / z.max() * steps)])
