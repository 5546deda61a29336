"""Leica's PTX: one gridded scan or several, each with the matrix that registers it."""

from pathlib import Path

import numpy as np

from spdefem.io.scans.account import Account
from spdefem.io.scans.raw import RawScan, read_text, require_size, require_whole
from spdefem.io.scans.tables.points import cloud_of
from spdefem.io.scans.tables.title import Title
from spdefem.support.arrays import Array
from spdefem.support.errors import InputError

HEADER_LINES = 10  # Columns, rows, the scanner's position, its three axes, and a 4 x 4 matrix.


def read_ptx(path: Path, account: Account) -> RawScan:
    """The returns of all scans, each in its pose. The format is in metres, unless `--unit` says."""
    lines = [line for line in read_text(path).replace(",", ".").split("\n") if line.strip()]
    require_size(len(lines))
    blocks, start = list[Array](), 0
    while start < len(lines):
        name = f"scan {len(blocks) + 1}"
        header = lines[start : start + HEADER_LINES]
        require_whole(len(header), HEADER_LINES, f"header lines of {name}")
        if not all(line.strip().isdecimal() and len(line.strip()) < 12 for line in header[:2]):
            raise InputError(
                f"{name} does not begin with its numbers of columns and rows, as in PTX"
            )
        count = int(header[0]) * int(header[1])
        rows = lines[start + HEADER_LINES : start + HEADER_LINES + count]
        require_whole(len(rows), count, f"points of {name}")
        pose = _pose(header, name)
        points = _numbers(rows, 3, f"the points of {name}") if count else np.empty((0, 3))
        returned = points.any(axis=1)
        account.missed_returns += int((~returned).sum())
        with np.errstate(all="ignore"):
            blocks.append(points[returned] @ pose[:3, :3] + pose[3, :3])
        start += HEADER_LINES + count
    if not blocks:
        raise InputError("it holds no scan")
    account.use("the scan's pose" if len(blocks) == 1 else f"{len(blocks)} scans, each in its pose")
    account.unused += ["intensity", "colours"][: (len(lines[-1].split()) - 1) // 3]
    if account.missed_returns:
        account.unused.append(f"{account.missed_returns:,} missed returns at 0 0 0")
    return cloud_of(np.concatenate(blocks), account, Title(), unit=account.unit or "m")


def _pose(header: list[str], name: str) -> Array:
    """The matrix that takes rows (x, y, z, 1) to the common frame."""
    matrix = _numbers(header[6:], 4, f"the matrix of {name}")
    if not (np.abs(matrix) < 1e15).all():
        raise InputError(f"the matrix of {name} is not finite")
    # Some programs write it for column vectors, with the shift in its last column.
    matrix = matrix.T if matrix[:3, 3].any() and not matrix[3, :3].any() else matrix
    if matrix[:3, 3].any() or not np.allclose(
        matrix[:3, :3] @ matrix[:3, :3].T, np.eye(3), atol=0.01
    ):
        raise InputError(f"the matrix of {name} is not a rotation and a shift")
    return matrix


def _numbers(lines: list[str], columns: int, what: str) -> Array:
    try:
        return np.loadtxt(lines, usecols=range(columns), ndmin=2, comments=None)
    except ValueError as error:
        raise InputError(f"a line of {what} is cut short or damaged ({error})") from error
