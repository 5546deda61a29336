"""Reading gmsh's meshes, and meshing .geo scripts and STEP or IGES surfaces."""

import re
import struct
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from spdefem.geometry.gmsh_session import gmsh_model, stop_at_errors, surface_mesh
from spdefem.geometry.sides import Sides
from spdefem.io.meshes.mesh_file import MeshFile, from_meshio
from spdefem.support.errors import InputError, warn
from spdefem.support.text import decode
from spdefem.support.units import Unit, conversion

NAMED_FILE = re.compile(r'\b((?:Include|Merge|ShapeFromFile\s*\()\s*)"([^"]+)"')
LAST_RECORD = {"step": re.compile(rb"END-ISO-10303-21"), "iges": re.compile(rb" T[ 0]{6}1\b")}
CELLS_ALONG_DIAGONAL = 100
CELLS_ROUND_A_CIRCLE = 16
MOST_NODES = 10_000_000


def read_msh(path: Path) -> MeshFile:
    """A .msh of version 2 or 4. meshio reads it: gmsh would reorder nodes, and run scripts."""
    import meshio

    with tempfile.TemporaryDirectory(prefix="spdefem-") as folder:
        plain = Path(folder) / "mesh.msh"
        plain.write_bytes(_mesh_sections(path))
        try:
            mesh = meshio.gmsh.read(plain)
        except Exception as error:  # meshio lets any kind escape from a damaged file.
            raise InputError(f"{path} is damaged: its nodes or elements cannot be read") from error
    return from_meshio(mesh, path)


def _mesh_sections(path: Path) -> bytes:
    """Only the format, nodes and elements: meshio fails on some sound files' other sections."""
    data = path.read_bytes()
    binary = bool(re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[:4096]))
    if not binary:
        lines = decode(data)[0].splitlines()
        data = "\n".join(filter(None, map(str.strip, lines))).encode()
    nodes = "ParametricNodes" if b"$ParametricNodes" in data else "Nodes"
    bodies = []
    for name in ("MeshFormat", nodes, "Elements"):
        start, end = data.find(f"${name}".encode()), data.find(f"$End{name}".encode())
        if not 0 <= start < end:
            raise InputError(f"{path} is not a gmsh mesh, or is cut short: it has no $End{name}")
        bodies.append(data[data.find(b"\n", start) + 1 : end])
    try:
        if bodies[0].startswith(b"4.1"):
            bodies[1] = (_plain_binary_blocks if binary else _plain_text_blocks)(bodies[1])
        elif nodes != "Nodes" and binary:
            raise InputError(f"{path} has parametric nodes in binary 2.2: save it as version 4.1")
        elif nodes != "Nodes":
            bodies[1] = _first_columns(bodies[1].splitlines(), 4)
    except InputError:
        raise
    except (ValueError, IndexError, struct.error) as error:
        raise InputError(f"{path} is damaged: its nodes cannot be read") from error
    names = (b"MeshFormat", b"Nodes", b"Elements")
    return b"".join(
        b"$%s\n%s$End%s\n" % (n, body, n) for n, body in zip(names, bodies, strict=True)
    )


def _plain_text_blocks(body: bytes) -> bytes:
    """Version 4.1's nodes without their parametric coordinates, which meshio does not read."""
    lines, start = body.splitlines(keepends=True), 1
    plain = lines[:1]
    for _ in range(int(lines[0].split()[0])):
        dimension, entity, parametric, count = map(int, lines[start].split())
        middle, end = start + 1 + abs(count), start + 1 + 2 * abs(count)
        plain += [b"%d %d 0 %d\n" % (dimension, entity, count), *lines[start + 1 : middle]]
        plain += [_first_columns(lines[middle:end], 3)] if parametric else lines[middle:end]
        start = end
    return b"".join(plain)


def _plain_binary_blocks(body: bytes) -> bytes:
    head, start = struct.Struct("=iiiQ"), 32
    plain = [body[:start]]
    for _ in range(struct.unpack_from("=Q", body)[0]):
        dimension, entity, parametric, count = head.unpack_from(body, start)
        middle, width = start + head.size + 8 * count, 3 + dimension * parametric
        if not 3 <= width <= 6 or middle > len(body):
            raise ValueError
        points = np.frombuffer(body, float, count * width, middle).reshape(count, width)
        plain += [head.pack(dimension, entity, 0, count), body[start + head.size : middle]]
        plain.append(points[:, :3].tobytes())
        start = middle + points.nbytes
    return b"".join([*plain, b"\n"])


def _first_columns(lines: list[bytes], count: int) -> bytes:
    return b"".join(b" ".join(line.split()[:count]) + b"\n" for line in lines)


def mesh_geo(path: Path, spacing: float | None) -> MeshFile:
    """Run a .geo script, and mesh its surfaces. `spacing` caps the script's own cell sizes."""
    data = path.read_bytes()
    # gmsh misreads other encodings and line ends, and may drop a last line that has no end.
    text = "".join(f"{line}\n" for line in decode(data)[0].splitlines())
    if re.search(r"(^|;)\s*Exit\s*;", re.sub(r"(?s)//[^\n]*|/\*.*?\*/", "", text), re.M):
        raise InputError(f"{path} calls Exit, which would end spdefem too: remove that line")
    with tempfile.TemporaryDirectory(prefix="spdefem-") as folder, gmsh_model(path) as gmsh:
        script = path.absolute()
        if text.encode() != data.replace(b"\r\n", b"\n"):
            home, script = script.parent, Path(folder) / path.name
            text = NAMED_FILE.sub(lambda found: f'{found[1]}"{home / found[2]}"', text)
            script.write_bytes(text.encode())
        gmsh.merge(str(script))
        stop_at_errors(gmsh)
        if not gmsh.model.getPhysicalGroups(2):
            _refuse_solids(gmsh, path)
        if spacing is not None:
            gmsh.model.mesh.clear()
            gmsh.option.setNumber("Mesh.MeshSizeMax", spacing)
        mesh = _meshed(gmsh, path)
    if spacing is not None and (side := _typical_side(mesh)) > 1.5 * spacing:
        warn(
            f"{path} fixes its own divisions, as with Transfinite, so its cells are {side:.3g} "
            f"long, not {spacing:g}: change them in the script"
        )
    return mesh


def _typical_side(mesh: MeshFile) -> float:
    sides = Sides.of(mesh.cells)
    lengths = np.linalg.norm(mesh.points[sides.end] - mesh.points[sides.start], axis=1)
    return float(np.median(lengths))


def mesh_drawing(path: Path, spacing: float | None, unit: Unit) -> MeshFile:
    """Mesh a STEP or IGES file's surfaces. It states its own unit, and is converted to `unit`."""
    kind = "iges" if path.suffix.lower().startswith(".ig") else "step"
    if not LAST_RECORD[kind].search(path.read_bytes()):
        raise InputError(f"{path} is no {kind.upper()} file, or is cut short")
    scale = conversion("mm", unit)  # OpenCASCADE gives millimetres.
    with gmsh_model(path) as gmsh:
        gmsh.model.occ.importShapes(str(path), format=kind)
        gmsh.model.occ.synchronize()
        _refuse_solids(gmsh, path)
        if len(gmsh.model.getEntities(2)) > 1:
            gmsh.model.occ.removeAllDuplicates()  # Neighbouring faces then share their nodes.
            gmsh.model.occ.synchronize()
        size = _diagonal(gmsh, path) / CELLS_ALONG_DIAGONAL if spacing is None else spacing / scale
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", CELLS_ROUND_A_CIRCLE)
        mesh = _meshed(gmsh, path)
    return MeshFile(mesh.points * scale, mesh.cells, unit)


def _refuse_solids(gmsh: Any, path: Path) -> None:
    if gmsh.model.getEntities(3):
        raise InputError(f"{path} is a closed solid, not a mid-surface: export the mid-surface")


def _diagonal(gmsh: Any, path: Path) -> float:
    if not gmsh.model.getEntities(2):
        raise InputError(f"{path} has no surfaces")
    low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    return float(np.linalg.norm(high - low))


def _meshed(gmsh: Any, path: Path) -> MeshFile:
    if (_diagonal(gmsh, path) / gmsh.option.getNumber("Mesh.MeshSizeMax")) ** 2 > 4 * MOST_NODES:
        raise InputError(f"{path}: this spacing is far too fine for the part. Check its unit")
    if not len(gmsh.model.mesh.getElementTypes(2)):
        gmsh.model.mesh.generate(2)
    return MeshFile(*surface_mesh(gmsh))
