"""Height maps in text formats with a header of their own: Zygo XYZ, ISO SDF and Surfer grids."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from spdefem.io.scans.account import Account
from spdefem.io.scans.raw import MOST_NODES, HeightMap, read_text, require_size, require_whole
from spdefem.io.scans.unit_names import LENGTHS
from spdefem.io.scans.values import height_map
from spdefem.support.arrays import Array
from spdefem.support.errors import InputError

SURFER_BLANK = 1.7e38


def read_zygo(path: Path, account: Account) -> HeightMap:
    """Zygo's XYZ: each pixel's column, row and height in um, below a header of 13 lines."""
    header, *blocks = re.split(r"(?m)^\s*#\s*$", read_text(path))
    lines = [line for line in header.split("\n") if line.strip()]
    if len(blocks) < 2:
        raise InputError("the file is cut short: its heights do not stand between two lines of #")
    # The line of the wavelength is the first with eight numbers, and has the metres a pixel.
    optics = next((line for line in lines[4:] if len(line.split()) == 8 and '"' not in line), "")
    pitch = 1000 * float(_numbers(optics, 8, "numbers in the line of the pixel size")[6])
    table = _numbers(re.sub(r"(?i)no\s+data", "nan", blocks[0]), 3, "numbers")
    if len(table) % 3:
        raise InputError("a row is not a pixel's column, row and height")
    table = table.reshape(-1, 3)
    pixels = table[:, :2]
    if not ((pixels >= 0) & (pixels < 1e6)).all() or (pixels % 1).any():
        raise InputError("the first two columns are not the numbers of pixels")
    first = pixels.min(axis=0)
    column, row = (pixels - first).astype(int).T
    require_size(int(row.max() + 1) * int(column.max() + 1), MOST_NODES)
    heights = np.full((row.max() + 1, column.max() + 1), np.nan)
    heights[row, column] = table[:, 2]
    account.unused.append("the instrument's settings")
    scan = height_map(heights, account.settle_unit("um"), account)
    if not 0 < pitch < 1e9:  # It is 0 if the instrument was not calibrated laterally.
        return scan
    account.use(f"pitch {pitch:g} mm")
    return replace(scan, pitch=(pitch, pitch), origin=np.array([*(first * pitch), 0]))


def read_sdf(path: Path, account: Account) -> HeightMap:
    """The text form of ISO 25178-71's surface data file, whose scales are in metres."""
    header, *records = re.split(r"(?m)^\s*\*\s*$", read_text(path))
    fields = {key.lower(): value for key, value in re.findall(r"(\w+)\s*=[ \t]*(.*)", header)}
    needed = ("numpoints", "numprofiles", "xscale", "yscale", "zscale")
    if len(records) < 2 or not set(needed) <= set(fields):
        raise InputError(f"the file is cut short, or its header lacks one of {', '.join(needed)}")
    sizes = _numbers(" ".join(fields[key] for key in needed), 5, "sizes and scales")[:5]
    values = _grid(re.sub("(?i)bad", "nan", records[0]), sizes[0], sizes[1])
    if not ((sizes[2:] > 0) & (sizes[2:] < 1e6)).all():
        raise InputError("its Xscale, Yscale and Zscale are not all positive lengths")
    account.unused += [f"header {key!r}" for key in fields if key not in needed]
    account.without_markers(values, "the matrix")
    with np.errstate(over="ignore"):
        scan = height_map(values * sizes[4], account.settle_unit("m"), account)
    return replace(scan, pitch=(1000 * float(sizes[2]), 1000 * float(sizes[3])))


def read_surfer(path: Path, account: Account) -> HeightMap:
    """Surfer's text grid: its size, the ranges of x, y and z, and then the heights."""
    words = read_text(path).split(maxsplit=9)
    header = _numbers(" ".join(words[1:9]), 8, "header numbers")
    values = _grid("".join(words[9:]), header[0], header[1])
    values[values >= SURFER_BLANK] = np.nan
    unit = account.settle_unit(None)
    if not (np.abs(header[2:6]) < 1e12).all() or (header[3:6:2] <= header[2:6:2]).any():
        raise InputError("its ranges of x and y are not lengths in ascending order")
    low, high = LENGTHS[unit] * header[2:6].reshape(2, 2).T
    across, down = ((high - low) / (header[:2] - 1)).tolist()
    return replace(
        height_map(values, unit, account), pitch=(across, down), origin=np.array([*low, 0])
    )


def _grid(text: str, columns: float, rows: float) -> Array:
    """Rows of numbers that may be wrapped over any lines."""
    if not (2 <= columns < 1e9 and 2 <= rows < 1e9):
        raise InputError(f"a grid of {columns:g} x {rows:g} points is no surface")
    count = int(columns) * int(rows)
    require_size(count, MOST_NODES)
    values = _numbers(text, count, "heights")
    if len(values) > count:
        raise InputError(f"it holds {len(values):,} heights, but its header declares {count:,}")
    return values.reshape(int(rows), -1)


def _numbers(text: str, least: int, what: str) -> Array:
    lines = io.StringIO(text.replace(",", "."))
    try:
        values = np.fromiter((float(word) for line in lines for word in line.split()), float)
    except ValueError as error:
        raise InputError(f"one of its {what} is not a number ({str(error)[-60:]})") from error
    require_whole(len(values), least, what)
    return values
