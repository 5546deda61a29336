"""E57 files (ASTM E2807): one scan or several, each with its pose, in metres."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from spdefem.io.scans.account import Account
from spdefem.io.scans.clouds.libraries import optional
from spdefem.io.scans.raw import RawScan, require_size, require_whole
from spdefem.io.scans.tables.points import cloud_of
from spdefem.io.scans.tables.title import Title
from spdefem.support.arrays import Array


def read_e57(path: Path, account: Account) -> RawScan:
    """The valid points of all scans, each in its pose."""
    library = optional("pye57", "E57")
    with path.open("rb") as stream:
        start = stream.read(24)
    if start.startswith(b"ASTM-E57"):
        require_whole(path.stat().st_size, int.from_bytes(start[16:], "little"), "bytes")
    blocks, unused = [np.empty((0, 3))], set()
    with library.E57(str(path)) as file:
        headers = [file.get_header(index) for index in range(file.scan_count)]
        require_size(total := sum(header.point_count for header in headers))
        for index, header in enumerate(headers):
            if header.point_count:
                # The library's own transformation reads a pose's numbers in the file's order.
                scan = file.read_scan(index, transform=False, ignore_missing_fields=True)
                blocks.append(_posed(_cartesian(scan), header.node))
            unused |= {name for name in header.point_fields if not name.startswith(("cart", "sph"))}
        if file.root.isDefined("images2D") and len(file.root["images2D"]):
            account.unused.append("the images")
    points = np.concatenate(blocks)
    account.use(
        "the scan's pose" if len(headers) == 1 else f"{len(headers)} scans, each in its pose"
    )
    account.unused += [f"the attribute {name!r}" for name in sorted(unused)]
    if len(points) < total:
        account.unused.append(f"{total - len(points):,} points that are marked as invalid")
    return cloud_of(points, account, Title(), unit="m")


def _cartesian(scan: dict[str, Array]) -> Array:
    if "cartesianX" in scan:
        return np.column_stack([scan[f"cartesian{axis}"] for axis in "XYZ"]).astype(float)
    reach, azimuth, elevation = (
        scan[f"spherical{one}"] for one in ("Range", "Azimuth", "Elevation")
    )
    level = reach * np.cos(elevation)
    return np.column_stack(
        [level * np.cos(azimuth), level * np.sin(azimuth), reach * np.sin(elevation)]
    )


def _posed(points: Array, scan: Any) -> Array:
    """The points in the file's common frame, less any at the scanner itself."""
    points = points[points.any(axis=1)] if (~points.any(axis=1)).sum() > 1 else points
    if scan.isDefined("pose/rotation"):
        quaternion = [_number(scan["pose"]["rotation"][name]) for name in "xyzw"]
        points = Rotation.from_quat(quaternion).apply(points) if any(quaternion) else points
    if scan.isDefined("pose/translation"):
        points = points + [_number(scan["pose"]["translation"][name]) for name in "xyz"]
    return points


def _number(node: Any) -> float:
    return float(node.scaledValue() if hasattr(node, "scaledValue") else node.value())
