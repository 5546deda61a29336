"""The unit of each column of a table, and its values in mm without no-data markers."""

from collections.abc import Mapping

import numpy as np

from spdefem.io.scans.account import Account, Column, Source
from spdefem.io.scans.tables.columns import NAMING
from spdefem.io.scans.tables.headings import NOMINAL, NORMAL, VECTOR, XYZ
from spdefem.io.scans.unit_names import ANGLES, unit_named, words_of
from spdefem.support.arrays import Array
from spdefem.support.errors import InputError

FIELDS = {"offset", "thickness", "r"}  # Beside one of these, z is a position and no height.


def column_units(
    columns: Mapping[str, Column],
    labels: Mapping[str, str],
    stated: Mapping[str, str],
    account: Account,
) -> dict[str, str | None]:
    """Each column's unit: its own, the title's, the user's, or else the other coordinates'."""
    units: dict[str, str | None] = {}
    for name, column in columns.items():
        is_angle = name == "theta"
        if name in NORMAL or name == "valid":
            continue
        if column.unit and (column.unit in ANGLES) != is_angle:
            kind = "an angle" if is_angle else "a length"
            raise InputError(f"{labels[name]} is in {column.unit}, but {name} is {kind}: {NAMING}")
        scopes = {"theta": ["angle"], "x": ["lateral"], "y": ["lateral"], "z": ["value"]}.get(
            name.removeprefix("nominal "),
            ["thickness" if name == "thickness" else "offset", "value"],
        )
        if name[-1] == "z" and name != "dz" and FIELDS & set(columns):
            scopes = ["lateral"]
        scopes += [] if is_angle else ["length"]
        units[name] = column.unit or next((stated[one] for one in scopes if one in stated), None)
        is_multiple = any(map(unit_named, words_of(column.remark or "")))  # As in [0.01 mm].
        if column.remark and (is_multiple or not (units[name] or account.unit)):
            account.warn(f"{column.remark!r} in {labels[name]} is no known unit, and is ignored")
    coordinates = [name for name in units if name in (*XYZ, *NOMINAL, "r")]
    known = [units[name] for name in coordinates if units[name]]
    partly = 0 < len(known) < len(coordinates)
    unit = account.settle_unit(known[0] if known and not (partly and account.unit) else None)
    if partly and not account.unit and unit != "mm":
        silent = " and ".join(name for name in coordinates if not units[name])
        account.warn(f"no unit is stated for {silent}, so {unit} is assumed: give it with --unit")
    for name, own in units.items():
        if own and own != unit:
            account.use(f"{name} in {own}")
    return {name: own or (None if name == "theta" else unit) for name, own in units.items()}


def convert_columns(
    values: Mapping[str, Array],
    units: Mapping[str, str | None],
    labels: Mapping[str, str],
    account: Account,
) -> None:
    """Blank the no-data values and bring the lengths to mm, in place."""
    places = [name for name in values if name in (*XYZ, *NOMINAL, "theta")]
    spans = [_span(values[name]) for name in places]
    given, rounding = account.no_data, {}
    for name, numbers in values.items():
        # A place may be 0, even in a file that writes 0 where it has no height.
        is_height = name == "z" and not values.keys() & {*FIELDS, *VECTOR}
        is_place = name not in units or (name in places and not is_height)
        account.no_data = tuple(value for value in given if not is_place or abs(value) > 900)
        others = [span for other, span in zip(places, spans, strict=True) if other != name]
        account.without_markers(numbers, labels[name], max(others) if name in places else 0.0)
        unit = units.get(name)
        if name != "theta" and unit:
            rounding[name] = account.to_millimetres(numbers, unit, labels[name])
    account.no_data = given
    if "valid" in values:
        for name in values.keys() - {"valid"}:
            values[name][values["valid"] == 0] = np.nan
    groups = {
        "points": (*XYZ, *NOMINAL),
        "offset": ("offset", "r", *VECTOR),
        "thickness": ("thickness",),
    }
    if set(XYZ + NOMINAL) <= set(values):
        groups |= {"points": NOMINAL, "offset": XYZ}
    for quantity, names in groups.items():
        if read := [name for name in names if name in values]:
            label = labels[read[0]] if len(read) == 1 else "the columns " + ", ".join(read)
            account.sources[quantity] = Source.of(label, (rounding[name] for name in read))
            for name in read:
                if len(values[name]) and np.isnan(values[name]).all():
                    raise InputError(f"every value of {labels[name]} is missing or NaN")


def _span(numbers: Array) -> float:
    """The range of the middle half of the values, doubled."""
    sample = numbers[:: len(numbers) // 2003 + 1]
    sample = sample[np.abs(sample) < 1e300]
    return 2 * float(np.ptp(np.quantile(sample, [0.25, 0.75]))) if sample.size else 0.0
