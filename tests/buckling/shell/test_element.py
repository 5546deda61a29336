"""The shell element against published benchmarks, closed forms, and UFL's own derivative."""

import math
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.transform import Rotation
from shells import (
    ELASTIC,
    PRINTED_STEEL,
    arc_mesh,
    elastic_system,
    pinched_cylinder,
    pinched_ring,
    scordelis_lo_roof,
    smooth_section,
)

from spdefem.buckling.shell import forms
from spdefem.buckling.shell.section import PlasticSection
from spdefem.stack import backend


def test_the_scordelis_lo_roof():
    # Belytschko and others (1985), as the shell obstacle course of Kratos Multiphysics quotes it.
    assert scordelis_lo_roof(4) == pytest.approx(0.3024, rel=0.01)


def test_the_pinched_cylinder(monkeypatch):
    # From the same source. Four cells a side are the size that the engine chooses for this wall.
    assert pinched_cylinder(4) == pytest.approx(1.8248e-5, rel=0.02)
    # That value is of a thin shell. Under a point force, the shear deflection has no limit.
    monkeypatch.setattr("spdefem.buckling.shell.section.SHEAR_CORRECTION", 1e3)
    assert pinched_cylinder(8) == pytest.approx(1.8248e-5, rel=0.01)


@pytest.mark.parametrize("slenderness", [1_000, 10_000])
def test_a_thin_ring_bends_without_locking(slenderness):
    assert pinched_ring(slenderness, 2) == pytest.approx(math.pi / 4 - 2 / math.pi, rel=0.002)


@pytest.fixture
def wavy():
    mesh = arc_mesh(radius=20, angle=1, length=15, cells=2)
    system = elastic_system(mesh, np.zeros((len(mesh.points), 5), bool), ELASTIC, 1.0)
    system.set_wall(0.2 * np.sin(mesh.points.sum(axis=1) / 4), system.section)
    return system


def test_a_large_rigid_rotation_strains_nothing(wavy):
    mesh, turn = wavy.mesh, Rotation.from_rotvec([0.3, -0.2, 0.4]).as_matrix()
    points = mesh.points + 0.2 * np.sin(mesh.points.sum(axis=1) / 4)[:, None] * mesh.normals
    tilts = np.einsum("nx,nxa->na", mesh.normals @ turn.T, mesh.frames[..., :2])
    wavy.forces(np.hstack([points @ turn.T - points, tilts]))
    assert np.abs(wavy.stresses).max() < 1e-4 * ELASTIC.young


def dense(tangent):
    size = tangent.matrix.getSize()[0]
    vector, product = tangent.matrix.createVecs()
    columns = []
    for column in np.eye(size):
        vector.array[:] = column
        tangent.matrix.mult(vector, product)
        columns.append(product.array.copy())
    return np.array(columns)


def test_the_plastic_tangent_is_the_derivative_of_the_forces(wavy):
    rng = np.random.default_rng(0)
    section = smooth_section(wavy.mesh, 1.0)
    section = replace(section, scales=rng.uniform(0.9, 1, section.scales.shape))
    wavy.section = PlasticSection(PRINTED_STEEL, section)
    wavy.shear.fill(wavy.section.shear)
    state, direction = 0.005 * rng.normal(size=(2, *wavy.fixed.shape))
    wavy.forces(state)
    wavy.section.commit()
    state = state + 0.003 * rng.normal(size=state.shape)  # Some points yield, and some unload.
    difference = (wavy.forces(state + 1e-4 * direction) - wavy.forces(state - 1e-4 * direction)) / 2
    wavy.forces(state)
    wavy.assemble(wavy.tangents[0], wavy.stresses)
    product = 1e-4 * dense(wavy.tangents[0]) @ direction.ravel()
    assert np.linalg.norm(product - difference.ravel()) < 2e-3 * np.linalg.norm(product)


@pytest.mark.slow
def test_the_tangent_is_the_matrix_that_dolfinx_assembles_from_the_form(wavy):
    ufl, fem = backend.load("ufl"), backend.load("dolfinx.fem.petsc")
    wavy.forces(0.01 * np.random.default_rng(0).normal(size=wavy.fixed.shape))
    wavy.assemble_geometric(wavy.tangents[0], wavy.stresses)
    work = forms.virtual_work(wavy.wall, wavy.q.value, wavy.resultants.value, wavy.spaces.dx)
    matrix = fem.assemble_matrix(backend.compiled(ufl.derivative(work, wavy.q.value)))
    matrix.assemble()
    own, shared = (
        (5 * rows[..., None] + range(5)).ravel() for rows in (wavy.q.places, wavy.mesh.cells)
    )
    join = sparse.csr_matrix((np.ones(len(own)), (shared, own))).toarray()
    expected = join @ matrix[:, :] @ join.T
    assert dense(wavy.tangents[0]) == pytest.approx(expected, abs=1e-10 * np.abs(expected).max())


def test_the_demo_s_form_is_the_engine_s(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["shell_form.py", str(tmp_path)])
    results = runpy.run_path(str(Path(__file__).parents[3] / "demos" / "shell_form.py"))["results"]
    assert results["sag"] == pytest.approx(0.3024, rel=0.01)
    assert results["energy_over_work"] == pytest.approx(0.5, rel=1e-3)
