"""Scanned meshes in STL and OBJ files, through the readers of meshes."""

import re
from pathlib import Path

import numpy as np

from spdefem.io.meshes import obj, stl
from spdefem.io.meshes.mesh_file import MeshFile
from spdefem.io.scans.account import Account
from spdefem.io.scans.raw import RawScan, read_start, require_size
from spdefem.io.scans.tables.points import cloud_of
from spdefem.io.scans.tables.title import Title
from spdefem.support.errors import InputError


def read_stl(path: Path, account: Account) -> RawScan:
    """The distinct corners of an STL file's facets, and the facets. Its title may state a unit."""
    require_size(path.stat().st_size // 250)  # A vertex has two facets, of 125 bytes or so as text.
    title = re.match(r"[ -~]*", read_start(path)[:80].removeprefix("solid"))
    return _scan(stl.read_stl(path), account, [title[0]] if title else [])


def read_obj(path: Path, account: Account) -> RawScan:
    """The vertices of an OBJ file, and its faces if it has any. A comment may state a unit."""
    require_size(path.stat().st_size // 100)
    start = read_start(path).replace("\r", "\n")
    others = {"normals": "vn ", "texture coordinates": "vt ", "colours": r"v( +\S+){6}"}
    account.unused += [name for name, line in others.items() if re.search(f"(?m)^{line}", start)]
    return _scan(obj.read_obj(path), account, re.findall(r"(?m)^ *#.*", start))


def _scan(mesh: MeshFile, account: Account, title: list[str]) -> RawScan:
    fans = [
        cells[:, [0, corner, corner + 1]]
        for cells in mesh.cells.values()
        for corner in range(1, cells.shape[1] - 1)
    ]
    triangles = np.concatenate(fans) if fans else None
    if triangles is not None and not ((triangles >= 0) & (triangles < len(mesh.points))).all():
        raise InputError(f"a face names a vertex that is not among its {len(mesh.points):,}")
    return cloud_of(mesh.points, account, Title(title), faces=triangles)
