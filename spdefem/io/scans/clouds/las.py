"""LAS and LAZ files, in the unit of their coordinate system."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from spdefem.io.scans.account import Account
from spdefem.io.scans.clouds.libraries import optional
from spdefem.io.scans.raw import RawScan, require_size, require_whole
from spdefem.io.scans.tables.points import scan_from_table
from spdefem.io.scans.tables.table import Table
from spdefem.io.scans.tables.title import Title
from spdefem.io.scans.unit_names import LENGTHS
from spdefem.support.errors import InputError

# GeoTIFF's keys, and the EPSG codes of units.
MODEL_TYPE, PROJECTION, LINEAR_UNIT, VERTICAL_UNIT = 1024, 3072, 3076, 4099
GEOGRAPHIC = 2
UNITS = {9001: "m", 9002: "ft", 9003: "US ft", 1025: "mm", 1033: "cm"}
# The EPSG codes of the UTM zones on WGS 84, ETRS89 and NAD83, which are all in metres.
UTM = (range(32601, 32661), range(32701, 32761), range(25828, 25839), range(26901, 26924))
NOISE_CLASSES = (7, 18)
IN_DEGREES = "its x and y are longitude and latitude: export it in a projected or a local system"


def read_las(path: Path, account: Account) -> RawScan:
    """The points of a LAS or LAZ file that are neither withheld nor classed as noise."""
    with optional("laspy", "LAS").open(path) as reader:
        header = reader.header
        require_size(header.point_count)
        if not header.are_points_compressed:
            stored = path.stat().st_size - header.offset_to_point_data
            require_whole(max(stored, 0) // header.point_format.size, header.point_count)
        points = reader.read()
    lateral, vertical = _units([*header.vlrs, *(points.evlrs or [])], account)
    kept = np.ones(len(points), bool)
    noise = np.isin(np.asarray(points.classification), NOISE_CLASSES)
    for what, flagged in (("withheld", np.asarray(points.withheld, bool)), ("noise", noise)):
        if flagged.any():
            account.unused.append(f"{flagged.sum():,} points that are marked as {what}")
            kept &= ~flagged
    account.unused.append("the standard attributes of a point, such as intensity and colour")
    columns = {axis: np.asarray(getattr(points, axis))[kept] for axis in "xyz"}
    if vertical and vertical != (unit := lateral or account.unit or "mm"):
        columns["z"] = columns["z"] * (LENGTHS[vertical] / LENGTHS[unit])
        account.use(f"z in {vertical}")
    for name in header.point_format.extra_dimension_names:
        if (values := np.asarray(points[name])).ndim == 1:
            columns[name] = values[kept]
        else:
            account.unused.append(f"the attribute {name!r}")
    table = Table.of(list(columns), list(columns.values()))
    return scan_from_table(table, account, Title(), unit=lateral)


def _units(records: list[Any], account: Account) -> tuple[str | None, str | None]:
    """The unit of x and y and that of z, from a WKT record or from GeoTIFF keys."""
    keys = {key.id: key.value_offset for one in records for key in getattr(one, "geo_keys", [])}
    wkt = "".join(getattr(record, "string", "") for record in records)
    plan, *heights = re.split(r"VERT(?:_?CS|CRS)\[", wkt)
    lateral = _wkt_unit(plan) or UNITS.get(keys.get(LINEAR_UNIT, 0))
    vertical = _wkt_unit("".join(heights)) or UNITS.get(keys.get(VERTICAL_UNIT, 0))
    is_geographic = re.search(r"GEOGC(R?)S\[", plan) and not re.search(r"PROJC(R?)S\[", plan)
    if is_geographic or (keys.get(MODEL_TYPE) == GEOGRAPHIC and not wkt):
        raise InputError(IN_DEGREES)
    code = keys.get(PROJECTION, 0)
    if not lateral and any(code in zones for zones in UTM):
        lateral = "m"
    if not (lateral or account.unit):
        if code or wkt:
            system = f"EPSG:{code}" if code else repr(wkt[:40])
            raise InputError(f"its coordinate system, {system}, names no known unit: give --unit")
        account.warn("it states no unit, so mm is assumed. Most LAS files need --unit m")
    return lateral, vertical


def _wkt_unit(wkt: str) -> str | None:
    """The last unit of length in a WKT text, known by its size in metres."""
    units = re.findall(
        r'(?<!ANGLE)(?<!SCALE)UNIT\[\s*"([^"]*)"\s*,\s*(\d+\.?\d*(?:[eE]-?\d+)?)', wkt
    )
    for name, metres in reversed(units):
        if not re.search("degree|radian|grad", name.lower()):
            sizes = {unit: abs(1000 * float(metres) / size - 1) for unit, size in LENGTHS.items()}
            return next((unit for unit, error in sizes.items() if error < 5e-7), None)
    return None
