"""STL files: reading binary or text, and writing binary."""

import re
from pathlib import Path

import numpy as np

from spdefem.io.meshes.mesh_file import MeshFile
from spdefem.support.arrays import Array
from spdefem.support.errors import InputError, warn
from spdefem.support.text import decode, wide_encoding

HEADER_BYTES = 84
FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
LOOP_END = re.compile(rb"end[ \t]*loop")
VERTEX = re.compile(rb"\svertex[ \t]+([-+.\dni]\S*[ \t]+\S+[ \t]+\S+)")


def read_stl(path: Path) -> MeshFile:
    """The triangles, with equal vertices merged, in order of first appearance."""
    corners = _corners(path.read_bytes(), path) + 0.0  # The sum turns -0 into 0.
    as_bytes = corners.view(f"V{3 * corners.itemsize}").ravel()
    _, first, place = np.unique(as_bytes, return_index=True, return_inverse=True)
    number = np.argsort(np.argsort(first))
    return MeshFile(corners[np.sort(first)], {"tri3": number[place].reshape(-1, 3)})


def _corners(data: bytes, path: Path) -> Array:
    # Binary files may begin with "solid" too, so the count of facets decides.
    count = int.from_bytes(data[HEADER_BYTES - 4 : HEADER_BYTES], "little")
    held = (len(data) - HEADER_BYTES) // FACET.itemsize
    if 0 < count <= held:
        corners = np.frombuffer(data, FACET, held, HEADER_BYTES)["corners"]
        if corners[count:].any():
            warn(
                f"{path} holds more than the {count:,} facets that it counts: the rest is not read"
            )
        return corners[:count].reshape(-1, 3)
    if wide_encoding(data[:HEADER_BYTES]):
        data = decode(data)[0].encode()
    if held > 0 and b"\0" in data[:1000]:
        raise InputError(
            f"{path} is cut short or damaged: it counts {count:,} facets, and holds {held:,}"
        )
    return _text_corners(data.lower(), path)


def _text_corners(text: bytes, path: Path) -> Array:
    vertices = VERTEX.findall(text)
    if not vertices:
        raise InputError(f"{path} is not an STL file with triangles, or is cut short")
    if text.rfind(b"endsolid") < text.rfind(b"endloop"):
        raise InputError(f"{path} is cut short: it does not end with 'endsolid'")
    if len(vertices) != 3 * len(LOOP_END.findall(text)):
        raise InputError(f"{path} is cut short, or has a facet without exactly three vertices")
    try:
        return np.loadtxt((line.replace(b",", b".") for line in vertices), comments=None)
    except ValueError as error:
        raise InputError(f"{path} has a vertex that is not three numbers: {error}") from error


def binary_stl(points: Array, triangles: Array, unit: str) -> list[bytes]:
    """The bytes of a binary STL."""
    corners = points.astype(np.float32, copy=False).take(triangles, axis=0)
    facets = np.zeros(len(triangles), FACET)
    facets["corners"] = corners
    # One coordinate at a time, which is several times faster than rows of three.
    (x, y, z), (u, v, w) = (
        [corners[:, corner, axis] - corners[:, 0, axis] for axis in range(3)] for corner in (1, 2)
    )
    normal = y * w - z * v, z * u - x * w, x * v - y * u
    length = np.maximum(np.sqrt(sum(component**2 for component in normal)), np.float32(1e-30))
    for axis, component in enumerate(normal):
        facets["normal"][:, axis] = component / length
    header = f"spdefem, in {unit}".encode().ljust(HEADER_BYTES - 4)
    return [header, len(facets).to_bytes(4, "little"), facets.tobytes()]
