"""The checks and the conversion that measured values get in every format."""

import numpy as np

from spdefem.io.scans.account import Account, Column, Source
from spdefem.io.scans.raw import HeightMap
from spdefem.support.arrays import Array
from spdefem.support.errors import InputError

MAP_VALUES = ("z", "offset", "thickness")


def height_map(values: Array, unit: str, account: Account, name: str | None = None) -> HeightMap:
    """A matrix in mm, with no pitch yet. `name` is its quantity: by default as the user says."""
    asked = [column.name for column in account.columns or [Column("z")]]
    if name is None and (asked[:-1] not in ([], ["x", "y"]) or asked[-1] not in MAP_VALUES):
        raise InputError("this is a height map, whose --columns can only be z or thickness")
    if name is None and account.columns and (given := account.columns[-1].unit):
        if not account.states_unit:
            unit = given
            account.use(f"{asked[-1]} in {unit}")
        elif given != unit:
            account.warn(f"it states that it is in {unit}, so the unit in --columns is not used")
    is_thickness = (name or asked[-1]) == "thickness"
    values = np.array(values, float)
    rows, columns = values.shape
    account.use(
        f"a matrix of {rows:,} x {columns:,} {'thicknesses' if is_thickness else 'heights'}"
    )
    account.without_markers(values, "the matrix")
    source = Source.of("the matrix", [account.to_millimetres(values, unit, "the matrix")])
    account.sources["thickness" if is_thickness else "points"] = source
    if is_thickness:
        values = positive_thickness(values, account)
    return HeightMap(values, is_thickness=is_thickness)


def positive_thickness(values: Array, account: Account) -> Array:
    """Thickness with NaN for its zeros, which is how gauges write a lost echo."""
    known, lost = int(np.isfinite(values).sum()), int((values <= 0).sum())
    label = account.sources["thickness"].label
    if (values < 0).sum() > 0.2 * known or (lost and lost == known):
        raise InputError(
            f"thickness is the whole wall, so positive, but many values of {label} are not"
        )
    if lost:
        account.warn(f"{lost:,} thickness values are zero or negative, and are taken as missing")
    return np.where(values > 0, values, np.nan)
