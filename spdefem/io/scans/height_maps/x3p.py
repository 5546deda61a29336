"""X3P files (ISO 25178-72). The libraries for them refuse files that instruments really write."""

import posixpath
import zipfile
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from spdefem.io.scans.account import Account
from spdefem.io.scans.raw import MOST_NODES, RawScan, require_size, require_whole
from spdefem.io.scans.tables.points import cloud_of
from spdefem.io.scans.tables.title import Title
from spdefem.io.scans.values import height_map
from spdefem.support.arrays import Array
from spdefem.support.errors import InputError

TYPES = {"I": "<i2", "L": "<i4", "F": "<f4", "D": "<f8"}
MOST_XML_BYTES = 500_000_000


def read_x3p(path: Path, account: Account) -> RawScan:
    """An X3P file's first layer: a height map, or a cloud if x and y are stored.

    The format is in metres. A point is scaled by the increments, rotated, and then offset.
    """
    with zipfile.ZipFile(path) as archive:
        mains = [name for name in archive.namelist() if posixpath.basename(name) == "main.xml"]
        if not mains:
            raise InputError("the archive has no main.xml, so it is not an X3P file")
        main = min(mains, key=len)
        if archive.getinfo(main).file_size > MOST_XML_BYTES:
            raise InputError(f"main.xml is over the limit of {MOST_XML_BYTES:,} bytes")
        root = ElementTree.fromstring(archive.read(main))
        if _text(root, "FeatureType") == "PRF":
            raise InputError("this X3P file holds a profile, not a surface")
        columns = int(_text(root, "SizeX") or _text(root, "ListDimension"))
        rows = int(_text(root, "SizeY") or 1)
        require_size(rows * columns, MOST_NODES)
        axes = {name: root.findall(f".//{{*}}C{name.upper()}")[0] for name in "xyz"}
        stored = {name: axis for name, axis in axes.items() if _text(axis, "AxisType") != "I"}
        stored["z"] = axes["z"]
        values = _stored_values(archive, posixpath.dirname(main), root, stored, rows * columns)
    steps = np.array([_number(axis, "Increment", 1) or 1 for axis in axes.values()])
    offset = np.array([_number(axis, "Offset", 0) for axis in axes.values()])
    rotation = _rotation(root)
    account.used += ["the offset"] * bool(offset.any()) + ["the rotation"] * bool(
        (rotation != np.eye(3)).any()
    )
    if root.find(".//{*}Record2") is not None:
        account.unused.append("the record of the instrument and the date")
    if (layers := int(_text(root, "SizeZ") or 1)) > 1:
        account.unused.append(f"{layers - 1} further layers")
        account.warn(f"only the first of its {layers} layers is read")
    if list(stored) == ["z"]:
        heights = (values["z"] * steps[2]).reshape(rows, columns)
        across, down = np.abs(1000 * steps[:2]).tolist()
        directions = np.array([*np.sign(steps[:2]), 1])[:, None] * rotation.T
        scan = height_map(heights, account.settle_unit("m"), account)
        return replace(scan, pitch=(across, down), origin=1000 * offset, axes=directions)
    values.setdefault("x", np.tile(np.arange(columns), rows))
    values.setdefault("y", np.repeat(np.arange(rows), columns))
    points = np.column_stack([values[name] for name in axes]) * steps
    return cloud_of(points @ rotation.T + offset, account, Title(), unit="m")


def _rotation(root: ElementTree.Element) -> Array:
    entries = [[_number(root, f"r{i}{j}", float(i == j)) for j in "123"] for i in "123"]
    if not np.allclose(np.dot(entries, np.transpose(entries)), np.eye(3), atol=1e-3):
        raise InputError(f"its Rotation, {entries}, is not a rotation")
    return np.array(entries)


def _number(element: ElementTree.Element, name: str, default: float) -> float:
    value = float(_text(element, name).replace(",", ".") or default)
    return value if np.isfinite(value) else default


def _text(element: ElementTree.Element, name: str) -> str:
    return (element.findtext(f".//{{*}}{name}") or "").strip()


def _stored_values(
    archive: zipfile.ZipFile,
    folder: str,
    root: ElementTree.Element,
    axes: dict[str, ElementTree.Element],
    count: int,
) -> dict[str, Array]:
    """The stored coordinates as floats, from the XML itself or from the binary file it names."""

    def linked(tag: str, size: int) -> bytes:
        with archive.open(posixpath.join(folder, _text(root, tag).replace("\\", "/"))) as stream:
            return stream.read(size)

    if not _text(root, "PointDataLink"):
        data = [(datum.text or "").strip() for datum in root.findall(".//{*}Datum")]
        require_whole(len(data), count)
        table = [text.split(";") if text else ["nan"] * len(axes) for text in data[:count]]
        return dict(zip(axes, np.array(table, float).T, strict=True))
    record = np.dtype([(name, TYPES[_text(axis, "DataType")]) for name, axis in axes.items()])
    binary = linked("PointDataLink", count * record.itemsize)
    require_whole(len(binary) // record.itemsize, count)
    records = np.frombuffer(binary, record)
    values = {name: records[name].astype(float) for name in axes}
    if _text(root, "ValidPointsLink"):
        bits = np.frombuffer(linked("ValidPointsLink", (count + 7) // 8), np.uint8)
        values["z"][np.unpackbits(bits, count=count, bitorder="little") == 0] = np.nan
    return values
