"""Values on an unrolled cylinder, by angle and height: from a table's columns or a matrix."""

from collections.abc import Mapping

import numpy as np

from spdefem.io.scans.account import Account, Column
from spdefem.io.scans.raw import (
    CylinderMap,
    HeightMap,
    RawScan,
)
from spdefem.io.scans.tables.headings import NOMINAL, XYZ
from spdefem.io.scans.tables.matrix_layout import LINES
from spdefem.io.scans.tables.title import Title
from spdefem.io.scans.unit_names import ANGLES, LENGTHS
from spdefem.io.scans.values import positive_thickness
from spdefem.support.arrays import Array
from spdefem.support.errors import InputError


def cylinder_map(
    values: Mapping[str, Array],
    units: Mapping[str, str | None],
    labels: Mapping[str, str],
    account: Account,
    title: Title,
) -> CylinderMap:
    """The scan of columns that are in mm already, but for theta."""
    theta = _radians(values["theta"], units["theta"], labels["theta"], account)
    along = next(name for name in values if name in (*XYZ, *NOMINAL))
    placed = np.isfinite(theta + values[along])
    if not placed.all():
        account.unused.append(f"{(~placed).sum():,} rows that lack a coordinate")
    fields = {}
    if "thickness" in values:
        fields["thickness"] = positive_thickness(values["thickness"][placed], account)
    for name in values.keys() & {"offset", "r"}:
        fields["offset"] = values[name][placed]
    radius = None
    for stated in title.find({"radius", "diameter"}, {"nominal", "mean", "cylinder", "shell"})[:1]:
        scale = LENGTHS.get(stated.unit or units[along] or "mm", 0.0)
        radius = stated.values[0] * scale / (2 if "diameter" in stated.key else 1)
        radius = radius if 0 < radius < 1e9 else None
    return CylinderMap(theta[placed], values[along][placed], fields, radius, "r" in values)


def _radians(theta: Array, unit: str | None, label: str, account: Account) -> Array:
    known = theta[np.isfinite(theta)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    span = f"{label} runs from {low:g} to {high:g}"
    if max(-low, high) > 1e9:
        raise InputError(f"{span}, which are no angles")
    if unit:
        return np.radians(theta) if unit == "deg" else theta * ANGLES[unit]
    if high - low <= 2.1 * np.pi and max(-low, high) <= 4 * np.pi:
        account.use("theta in rad (assumed)")
        return theta
    if high - low > 370:
        raise InputError(
            f"{span}, which is over one turn even in degrees: check the order of the columns, "
            "or name this one theta_deg or theta_rad"
        )
    account.use("theta in deg (assumed)")
    account.warn(f"{span}, so it is read as degrees. Name it theta_deg or theta_rad to settle it")
    return np.radians(theta)


def unrolled_matrix(
    scan: HeightMap,
    axes: list[Array | None],
    columns: tuple[Column, Column, Column],
    lateral: str,
    stated: dict[str, str],
    account: Account,
    title: Title,
) -> RawScan:
    """An unrolled cylinder, with angles along one axis."""
    if axes[0] is None or axes[1] is None:
        raise InputError(
            "a matrix of an unrolled cylinder needs its angles and its heights, "
            "in its first row and its first column"
        )
    turning = int(columns[1].name == "theta")
    closed = [_is_one_turn(axes[0]), _is_one_turn(axes[1])]
    if closed[1 - turning] and not (closed[turning] or account.columns):
        raise InputError(
            "its corner cell leaves in doubt which axis holds the angles: give --columns "
            "theta,z,offset if they run across, or z,theta,offset if they run down"
        )
    grids = [grid.ravel() for grid in np.meshgrid(axes[0], axes[1])]
    account.used += [f"{LINES[turning]} as theta", f"{LINES[1 - turning]} as z"]
    name = "offset" if columns[2].name == "z" else columns[2].name
    if not scan.is_thickness:
        account.sources["offset"] = account.sources.pop("points")
    values = {"theta": grids[turning], "z": grids[1 - turning] * LENGTHS[lateral]}
    angle = columns[turning].unit if columns[turning].unit in ANGLES else stated.get("angle")
    units = {"theta": angle, "z": lateral}
    values[name] = scan.heights.ravel()
    return cylinder_map(values, units, {"theta": LINES[turning]}, account, title)


def _is_one_turn(axis: Array) -> bool:
    span, step = float(np.ptp(axis)), float(np.abs(np.diff(axis)).mean())
    return any(-0.1 * step < turn - span < 1.1 * step for turn in (360, 2 * np.pi))
