"""Digital Surf's SUR files. The libraries for them are under the GPL."""

import struct
import zlib
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from spdefem.io.scans.account import Account
from spdefem.io.scans.raw import MOST_NODES, HeightMap, require_size, require_whole
from spdefem.io.scans.unit_names import LENGTHS, unit_named
from spdefem.io.scans.values import height_map
from spdefem.support.errors import InputError

HEADER_BYTES = 512
# The kinds of file whose first object is a surface: alone, with more of them, or with images.
SURFACE, SERIES, WITH_IMAGES = 2, (5, 8), (11, 13, 16)
INVERTED, MIRRORED_IN_X, MIRRORED_IN_Y = 1, 2, 3  # A mirrored surface is inverted too.


def read_sur(path: Path, account: Account) -> HeightMap:
    """The first surface in a SUR file, plain or compressed, where its header places it."""
    with path.open("rb") as stream:
        header = stream.read(HEADER_BYTES)
        if len(header) < HEADER_BYTES:
            raise InputError("the file is cut short inside its header")
        objects, kind, has_gaps, inversion = (
            struct.unpack_from("<H", header, place)[0] for place in (14, 18, 86, 290)
        )
        bits, lowest, _, columns, rows = struct.unpack_from("<H4i", header, 98)
        is_surface = kind in (SURFACE, *SERIES, *WITH_IMAGES)
        if not is_surface or bits not in (16, 32) or min(rows, columns) < 1:
            raise InputError("this SUR file holds a profile, an image or a spectrum, not a surface")
        require_size(rows * columns, MOST_NODES)
        remarks = sum(struct.unpack_from("<2H", header, 334))
        stream.seek(HEADER_BYTES + remarks)
        data = _read_data(stream, rows * columns * bits // 8, header.startswith(b"DSCOMPRESSED"))
    require_whole(len(data) * 8 // bits, rows * columns)
    stored = np.frombuffer(data, f"<i{bits // 8}", rows * columns).reshape(rows, columns)
    units = [_unit(header[place : place + 16]) for place in (180, 196, 212)]
    steps = np.array(struct.unpack_from("<3f", header, 120)) * [LENGTHS[unit] for unit in units]
    origin = np.array(struct.unpack_from("<3f", header, 466)) * [
        LENGTHS[_unit(header[place : place + 16], unit)]
        for place, unit in zip((228, 244, 260), units, strict=True)
    ]
    if not (np.isfinite([steps, origin]).all() and steps.all()):
        raise InputError("its header has no usable pitch or offset")
    account.used += ["the offsets"] * bool(origin.any())
    if origin[2]:  # It is the height of the lowest point. Writers that do not place a map leave 0.
        origin[2] -= lowest * steps[2]
    heights = np.where((stored == lowest - 2) & bool(has_gaps), np.nan, stored * steps[2])
    if inversion in (INVERTED, MIRRORED_IN_X, MIRRORED_IN_Y):
        account.use("the inversion")
        heights, origin[2] = -heights, -origin[2]
        heights = {MIRRORED_IN_X: heights[:, ::-1], MIRRORED_IN_Y: heights[::-1]}.get(
            inversion, heights
        )
    account.unused += ["the comment"] * bool(remarks) + ["the images"] * (kind in WITH_IMAGES)
    if kind not in WITH_IMAGES and objects > 1:
        account.unused.append(f"{objects - 1} further surfaces")
        account.warn(f"only the first of its {objects} surfaces is read")
    unit = account.settle_unit(units[2])
    across, down = np.abs(steps[:2]).tolist()
    axes = np.diag([*np.sign(steps[:2]), 1])
    return replace(
        height_map(heights / LENGTHS[unit], unit, account),
        pitch=(across, down),
        origin=origin,
        axes=axes,
    )


def _read_data(stream: BinaryIO, size: int, compressed: bool) -> bytes:
    if not compressed:
        return stream.read(size)
    (streams,) = struct.unpack("<I", stream.read(4))
    data = b""
    for _, packed in list(struct.iter_unpack("<2I", stream.read(8 * min(streams, 1024)))):
        data += zlib.decompressobj().decompress(stream.read(packed), max(size - len(data), 1))
    return data


def _unit(field: bytes, default: str | None = None) -> str:
    name = field.strip(b"\x00 ").removeprefix(b"\xc2").decode("latin-1")
    unit = named if (named := unit_named(name)) in LENGTHS else default
    if unit is None:
        raise InputError(f"an axis is in {name!r}, which is not a unit of length")
    return unit
