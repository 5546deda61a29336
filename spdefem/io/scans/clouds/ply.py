"""PLY files, as text or binary, with any properties."""

import re
import struct
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from spdefem.io.scans.account import Account
from spdefem.io.scans.raw import RawScan, read_start, read_text, require_size, require_whole
from spdefem.io.scans.tables.points import scan_from_table
from spdefem.io.scans.tables.table import Table
from spdefem.io.scans.tables.title import Title
from spdefem.support.arrays import Array
from spdefem.support.errors import InputError

# The codes that NumPy and struct share.
TYPES = {"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"}
TYPES |= {"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"}
TYPES |= {"int64": "q", "uint64": "Q", "float": "f", "float32": "f", "double": "d", "float64": "d"}
ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}

# A scalar property's values, or a list property's rows: a matrix if they are of one length.
Values = dict[str, Array | list[tuple[float, ...]]]


@dataclass
class Element:
    """A kind of record. Each property has a type, and a list the type of its length too."""

    name: str
    count: int
    properties: dict[str, tuple[str, str | None]] = field(default_factory=dict)


def read_ply(path: Path, account: Account) -> RawScan:
    """The vertices of a PLY file with their properties, and its faces as triangles."""
    start = read_start(path)
    end = re.search(r"(?m)(?:^|\r)[ \t]*end_header[ \t]*(\r\n|\n|\r|$)", start)
    order, elements, comments = _parse_header(start[: end.start()] if end else start)
    require_size(max((one.count for one in elements if one.name == "vertex"), default=0))
    if end is None:
        raise InputError("the file is cut short: its header has no end_header")
    elements = [one for one in elements if one.count and one.properties]
    if order:
        found = _read_binary(path.read_bytes(), end.end(), order, elements)
    else:
        body = re.split(r"(?m)^[ \t]*end_header", read_text(path), maxsplit=1)[-1]
        found = _read_ascii([line for line in body.split("\n") if line.strip()], elements)
    if "vertex" not in found:
        raise InputError("it has no vertices")
    vertex, face = found.pop("vertex"), found.get("face", {})
    scalars = {
        name: one for name, one in vertex.items() if isinstance(one, np.ndarray) and one.ndim == 1
    }
    account.unused += [f"the vertices' list {name!r}" for name in vertex if name not in scalars]
    corners = face.pop("vertex_indices", face.pop("vertex_index", None))
    account.unused += [f"{kind} property {name!r}" for kind in found for name in found[kind]][:40]
    table = Table.of(list(scalars), list(scalars.values()))
    count = len(next(iter(scalars.values()), ()))
    triangles = None if corners is None else _triangles(corners, count)
    return scan_from_table(table, account, Title(comments), triangles=triangles)


def _parse_header(header: str) -> tuple[str, list[Element], list[str]]:
    order, elements, comments = None, list[Element](), []
    for line in re.split(r"[\r\n]+", header.strip())[1:]:
        match line.split():
            case ["format", name, _] if name in ORDERS:
                order = ORDERS[name]
            case ["element", name, count] if re.fullmatch("[0-9]{1,18}", count):
                elements.append(Element(name, int(count)))
            case ["property", "list", size, kind, name] if elements and {size, kind} <= set(TYPES):
                elements[-1].properties[name] = TYPES[kind], TYPES[size]
            case ["property", kind, *words] if elements and words and kind in TYPES:
                name = " ".join(words)
                name += "'" * sum(one.rstrip("'") == name for one in elements[-1].properties)
                elements[-1].properties[name] = TYPES[kind], None
            case ["property" | "element" | "format", *_]:
                raise InputError(f"its header is cut short or damaged at {line[:60]!r}")
            case words:
                text = " ".join(words[1:] if words[:1] in (["comment"], ["obj_info"]) else words)
                comments.append(text.encode("latin-1", "replace").decode(errors="replace"))
    if order is None:
        raise InputError("it is cut short or no PLY file: its header names no format")
    return order, elements, comments


def _read_binary(data: bytes, start: int, order: str, elements: list[Element]) -> dict[str, Values]:
    found = {}
    for element in elements:
        found[element.name], start = _binary_element(data, start, order, element)
    return found


def _binary_element(data: bytes, start: int, order: str, element: Element) -> tuple[Values, int]:
    """An element's values and where it ends. NumPy reads it whole if all lists are as the first."""
    what = f"{element.name} records"
    first, _ = _binary_records(data, start, order, element, 1)
    layout: list[tuple[str, str, tuple[int, ...]]] = []
    for name, (kind, size) in element.properties.items():
        if size is None:
            layout.append((name, order + kind, ()))
        else:
            layout += [
                (f"{name} length", order + size, ()),
                (name, order + kind, (len(first[name][0]),)),
            ]
    record = np.dtype(layout)
    held = min((len(data) - start) // record.itemsize, element.count)
    records = np.frombuffer(data, record, held, start)
    lengths = [records[f"{name} length"] for name, (_, size) in element.properties.items() if size]
    if any((length != length[0]).any() for length in lengths):
        return _binary_records(data, start, order, element, element.count)
    require_whole(held, element.count, what)
    return {name: records[name] for name in element.properties}, start + records.nbytes


def _binary_records(
    data: bytes, start: int, order: str, element: Element, count: int
) -> tuple[Values, int]:
    rows: dict[str, list[tuple[float, ...]]] = {name: [] for name in element.properties}
    for index in range(count):
        try:
            for name, (kind, size) in element.properties.items():
                length = 1
                if size is not None:
                    (length,) = struct.unpack_from(order + size, data, start)
                    start += struct.calcsize(order + size)
                rows[name].append(struct.unpack_from(f"{order}{length}{kind}", data, start))
                start += length * struct.calcsize(order + kind)
        except struct.error:
            require_whole(index, element.count, f"{element.name} records")
    return _as_values(rows, element), start


def _as_values(rows: dict[str, list[tuple[float, ...]]], element: Element) -> Values:
    return {
        name: rows[name] if size else np.array(rows[name], float).ravel()
        for name, (_, size) in element.properties.items()
    }


def _read_ascii(lines: list[str], elements: list[Element]) -> dict[str, Values]:
    require_whole(len(lines), sum(one.count for one in elements), "vertices and faces")
    found, start = {}, 0
    for element in elements:
        # A program that follows the locale writes decimal commas.
        own = [line.replace(",", ".") for line in lines[start : start + element.count]]
        found[element.name], start = _ascii_element(own, element), start + element.count
    if start < len(lines):
        raise InputError(f"it has {len(lines) - start:,} more lines than its header declares")
    return found


def _ascii_element(lines: list[str], element: Element) -> Values:
    sizes = [size for _, size in element.properties.values()]
    try:
        table = np.loadtxt(lines, ndmin=2, comments=None)
        if not any(sizes) and table.shape[1] == len(sizes):
            return dict(zip(element.properties, table.T, strict=True))
        if len(sizes) == 1 and (table[:, 0] == table.shape[1] - 1).all():
            return dict.fromkeys(element.properties, table[:, 1:])
    except ValueError:
        pass
    rows: dict[str, list[tuple[float, ...]]] = {name: [] for name in element.properties}
    for number, line in enumerate(lines, 1):
        words = line.split()
        try:
            for name, size in zip(element.properties, sizes, strict=True):
                length = int(words.pop(0)) if size else 1
                rows[name].append(tuple(float(words.pop(0)) for _ in range(length)))
            if words and element.name == "vertex":  # Faces may have undeclared texture data.
                raise ValueError
        except (ValueError, IndexError) as error:
            raise InputError(
                f"{element.name} {number} is cut short, or unlike its header: {line[:60]!r}"
            ) from error
    return _as_values(rows, element)


def _triangles(corners: Array | list[tuple[float, ...]], vertices: int) -> Array | None:
    """Each polygon as a fan of triangles."""
    if isinstance(corners, list):
        sizes = {len(row) for row in corners}
        blocks = [np.array([row for row in corners if len(row) == size]) for size in sizes]
    else:
        blocks = [corners.reshape(len(corners), -1)]
    fans = [block[:, [0, at, at + 1]] for block in blocks for at in range(1, block.shape[1] - 1)]
    if not fans:
        return None
    triangles = np.concatenate(fans)
    if not ((triangles >= 0) & (triangles < vertices)).all():
        raise InputError(f"a face names a vertex that is not among its {vertices:,}")
    return triangles.astype(np.int64)
