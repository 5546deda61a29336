"""Loading DOLFINx, PETSc and SLEPc, and all that differs between their versions."""

import ctypes
import importlib
import inspect
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from spdefem.stack.compiler_cache import locked_cache
from spdefem.stack.gemmt import replace_gemmt
from spdefem.support.arrays import Array
from spdefem.support.errors import SpdefemError
from spdefem.support.parallel import Comm

HOW_TO_INSTALL = (
    "Run 'make setup' in the spdefem checkout. Or install the extra 'spdefem[wheels]' (Linux "
    "x86_64, Python 3.12 or later), conda-forge's fenics-dolfinx and slepc4py, or Debian's "
    "python3-dolfinx-real and python3-slepc4py"
)


@cache
def load(name: str) -> Any:
    """One of the solver modules, or a message that says how to get it."""
    start_petsc()
    return _imported(name)


def start_petsc(comm: Comm | None = None) -> None:
    """Start PETSc with `comm` as its world, or alone if a rank has started it. Collective.

    Left to itself it would wait for every rank of the job, and some may have no work.
    Its signal handler would answer a plain request to stop with a crash report.
    """
    alone = _imported("mpi4py.MPI").COMM_SELF  # The wheels find their MPI library through this.
    # PT-Scotch would start a thread for every core in each process, whatever MPI allows.
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
    started = "petsc4py.PETSc" in sys.modules
    if comm is None or comm.allreduce(int(started)):
        comm = alone
    if not started:
        replace_gemmt()
        arguments = ["spdefem", "-no_signal_handler"]
        _imported("petsc4py").init(arguments, comm=comm)


def _imported(name: str) -> Any:
    try:
        with _messages_left_alone():
            return importlib.import_module(name)
    except (ImportError, RuntimeError) as error:
        raise SpdefemError(
            f"spdefem needs DOLFINx with PETSc and SLEPc, and cannot import {name} ({error}). "
            f"{HOW_TO_INSTALL}."
        ) from error


@contextmanager
def _messages_left_alone() -> Iterator[None]:
    """Old FFCx takes over warnings on import, and its compiler turns the root logger up."""
    root = logging.getLogger()
    show, handlers, level = warnings.showwarning, list(root.handlers), root.level
    try:
        yield
    finally:
        if warnings.showwarning is not show:
            logging.captureWarnings(False)
        root.handlers = handlers
        root.setLevel(level)


@cache
def petsc() -> Any:
    """`petsc4py.PETSc`, checked for what spdefem needs of it."""
    module = load("petsc4py.PETSc")
    if np.dtype(module.ScalarType) != np.float64:
        raise SpdefemError(f"spdefem needs PETSc with real, double scalars. {HOW_TO_INSTALL}.")
    return module


def to_petsc(comm: Comm, rows: Any, own_columns: int | None = None) -> Any:
    """A PETSc matrix from each rank's rows. It is square unless `own_columns` is given."""
    rows.sort_indices()
    csr = rows.indptr.astype(petsc().IntType), rows.indices.astype(petsc().IntType), rows.data
    own, columns = rows.shape
    shape = (own, None), (own if own_columns is None else own_columns, columns)
    return petsc().Mat().createAIJ(shape, csr=csr, comm=_lent_to_petsc(comm))


def _lent_to_petsc(comm: Comm) -> Comm:
    """`comm`, or a copy of MPI's world if PETSc's own world is smaller. Collective.

    PETSc would leave a callback there for any object that is alive at the exit. It fails once
    PETSc has ended, and with it MPI_Finalize, so that the launcher may kill a finished job.
    """
    outside = comm == load("mpi4py.MPI").COMM_WORLD and petsc().COMM_WORLD.size < comm.size
    return _copy_of_world() if outside else comm


@cache
def _copy_of_world() -> Comm:
    return load("mpi4py.MPI").COMM_WORLD.Dup()


def mumps_has_ptscotch() -> bool:
    """Whether MUMPS can order a matrix in parallel. Debian's PETSc links one that cannot."""
    return hasattr(ctypes.CDLL(petsc().__file__), "mumps_dgraphinit_")


def triangle_mesh(comm: Comm, points: Array, triangles: Array) -> Any:
    """A `surface_mesh` of linear triangles. Collective."""
    return surface_mesh(comm, points, triangles, "triangle", 1)


def surface_mesh(comm: Comm, points: Array, cells: Array, shape: str, degree: int) -> Any:
    """A DOLFINx mesh of a surface in 3D, which it partitions among the ranks. Collective.

    Each rank gives a run of the points, and any of the cells.
    """
    ufl, meshes = load("ufl"), load("dolfinx.mesh")
    if hasattr(ufl, "VectorElement"):
        cell = ufl.Cell(shape, geometric_dimension=3)
        domain = ufl.Mesh(ufl.VectorElement("Lagrange", cell, degree))
        return meshes.create_mesh(comm, cells, points, domain, meshes.GhostMode.none)
    domain = ufl.Mesh(load("basix.ufl").element("Lagrange", shape, degree, shape=(3,)))
    arguments = inspect.signature(meshes.create_mesh).parameters
    options = {"e" if "e" in arguments else "domain": domain}
    if "max_facet_to_cell_links" in arguments:
        options["max_facet_to_cell_links"] = None  # Walls may meet in a T.
    return meshes.create_mesh(comm, cells=cells, x=points, **options)


def linear_space(mesh: Any, components: int = 1) -> Any:
    """Continuous, piecewise linear functions of one or more components. Collective."""
    fem, ufl = load("dolfinx.fem"), load("ufl")
    if not hasattr(ufl, "VectorElement"):
        shape = [] if components == 1 else [(components,)]
        return fem.functionspace(mesh, ("Lagrange", 1, *shape))
    element = ufl.FiniteElement("Lagrange", mesh.ufl_cell(), 1)
    if components > 1:
        element = ufl.VectorElement(element, dim=components)
    return function_space(mesh, element)


def input_points(space: Any) -> Array:
    """Which of the mesh's given points each node of a linear space is at. Ghosts come last."""
    geometry, numbering = space.mesh.geometry, space.dofmap.index_map
    nodes = geometry.dofmaps[0] if hasattr(type(geometry), "dofmaps") else geometry.dofmap
    nodes, unknowns = (getattr(cells, "array", cells) for cells in (nodes, space.dofmap.list))
    points = np.empty(numbering.size_local + numbering.num_ghosts, np.int64)
    points[unknowns] = np.asarray(geometry.input_global_indices)[nodes]
    return points


def compiled(form: Any) -> Any:
    """A UFL form, compiled in a cache that any number of processes may fill at once. Collective."""
    return _built_from_cache(load("dolfinx.fem").form, form, form.ufl_domain().ufl_cargo().comm)


def function_space(mesh: Any, element: Any) -> Any:
    """The space of a UFL element. Old versions compile the element too. Collective."""
    fem = load("dolfinx.fem")
    if hasattr(fem, "functionspace"):
        return fem.functionspace(mesh, element)
    return _built_from_cache(partial(fem.FunctionSpace, mesh), element, mesh.comm)


def compiled_expression(expression: Any, points: Array) -> Any:
    """A UFL expression on a mesh of one rank, compiled for `points` in the reference cell."""
    build = partial(load("dolfinx.fem").Expression, X=points)
    return _built_from_cache(build, expression, load("mpi4py.MPI").COMM_SELF)


def _built_from_cache(build: Callable[..., Any], definition: Any, comm: Comm) -> Any:
    """On many ranks `build` waits for them all, which it must not do under the cache's lock."""
    with _form_cache() as folder:
        options = _cache_option(build, folder)
        try:
            if comm.size == 1:
                return build(definition, **options)
            load("dolfinx.jit").ffcx_jit(load("mpi4py.MPI").COMM_SELF, definition, **options)
        except Exception as error:
            raise SpdefemError(
                f"cannot compile the finite element forms, which needs a C compiler and room in "
                f"{folder}: {error}"
            ) from error
    with _messages_left_alone():
        return build(definition, **options)


def _cache_option(compiler: Any, folder: Path) -> dict[str, Any]:
    is_old = "jit_params" in inspect.signature(compiler).parameters
    return {"jit_params" if is_old else "jit_options": {"cache_dir": folder}}


@contextmanager
def _form_cache() -> Iterator[Path]:
    name = f"{load('dolfinx').__version__}-{sys.implementation.cache_tag}"
    with locked_cache(name) as folder, _messages_left_alone():
        # FFCx would wait for ever on what a killed process left unfinished.
        for source in folder.glob("*.c"):
            if not source.with_suffix(".c.cached").exists():
                source.unlink()
        yield folder
