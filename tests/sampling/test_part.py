"""A part in DOLFINx and in PyVista."""

import numpy as np
import pytest

import spdefem as sf

SCRIPT = """
import numpy as np
from mpi4py import MPI
import spdefem as sf

comm = MPI.COMM_WORLD
cone = sf.cone(diameter=40, top_diameter=30, length=30, spacing=5, cells="quad8")
x, y, z = cone.points.T
part = sf.Part(cone, thickness=2 + z / 30, offset=x * y)
first = part.to_dolfinx(comm=comm)
mesh = first["offset"].function_space.mesh
for functions in (first, part.to_dolfinx(mesh)):
    space = functions["offset"].function_space
    x, y, z = space.tabulate_dof_coordinates().T
    assert np.allclose(functions["offset"].x.array, x * y, atol=1e-9)
    assert np.allclose(functions["thickness"].x.array, 2 + z / 30, atol=1e-9)
    sizes = comm.allgather(space.dofmap.index_map.size_local)
    assert sum(sizes) == len(cone.points) and min(sizes) > 0
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_dolfinx_functions_have_their_values_on_the_right_nodes(python, ranks):
    done = python("-c", SCRIPT, ranks=ranks)
    assert done.returncode == 0, done.stderr


def test_another_part_s_mesh_is_refused():
    one, other = (sf.panel(width=width, height=9, spacing=3) for width in (9, 10))
    mesh = sf.Part(one, offset=one.heights).to_dolfinx()["offset"].function_space.mesh
    with pytest.raises(sf.InputError, match="nodes up to 1 mm from the part's"):
        sf.Part(other, offset=other.heights).to_dolfinx(mesh)


@pytest.mark.parametrize("cells", ["tri3", "quad8"])
def test_a_pyvista_mesh_warps_to_the_imperfect_shape(cells):
    tube = sf.cylinder(diameter=40, length=30, spacing=2, cells=cells)
    mesh = sf.Part(tube, offset=np.full(len(tube.points), 2.0)).to_pyvista()
    assert mesh.area == pytest.approx(np.pi * 40 * 30, rel=0.002)
    assert mesh.warp_by_vector("displacement").area == pytest.approx(np.pi * 44 * 30, rel=0.002)


def test_a_pyvista_mesh_s_displacement_includes_the_drift():
    panel = sf.panel(width=20, height=20, spacing=10)
    part = sf.Part(panel, offset=np.ones(9), drift=np.tile([0, 0, 0.5], (9, 1)))
    moved = part.to_pyvista().warp_by_vector("displacement").points
    assert moved == pytest.approx(panel.points + panel.normals + [0, 0, 0.5])
