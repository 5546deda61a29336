"""Every keyword of an Abaqus or CalculiX deck is read, known to be harmless, or warned of."""

import meshio
import numpy as np
import pytest
from decks import returned, table
from sheets import card, plate

from spdefem.geometry.surface import Surface
from spdefem.io.surface_reader import read_surface
from spdefem.support.errors import InputError, SpdefemWarning

pytestmark = pytest.mark.filterwarnings("error::spdefem.support.errors.SpdefemWarning")

WALL = plate("WALL", (0, 0, 0), (40, 0, 0), (0, 0, 40), 4, 4)
PLATEN = plate("PLATEN", (0, -10, 41), (40, 0, 0), (0, 20, 0), 2, 2, first=101)
NODES, ELEMENTS, SECTION = CARDS = WALL.abaqus()
BRICK = "*ELEMENT, TYPE=C3D8R, ELSET=B\n900, 1, 2, 7, 6,\n3, 4, 9, 8\n"


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("*IMPERFECTION, FILE=modes, STEP=1\n1, 0.5\n", r"\*IMPERFECTION at .*line 46.*on top"),
        ("*Imperf\n1, 0., 0.1, 0.\n", "on top"),
        ("*FASTENER, INTERACTION NAME=F\n", r"\*FASTENER.*as drawn"),
        ("*Frobnicate\n*Twiddle\n", r"does not know \*Frobnicate, \*Twiddle.*line 46"),
        ("*NSET, NSET=A, MYSTERY\n1\n", r"MYSTERY on \*NSET"),
        ("*TEMPERATURE, INPUT=hot.txt\n", "also reads hot.txt"),
        ("*TIE, NAME=T, CYCLIC SYMMETRY\nA, B\n", "edges of a sector"),
        ("*MPC\nPLANE, 1, 2, 3, 7\n", "type PLANE"),
        ("*CONTACT\n*CONTACT INCLUSIONS, ALL EXTERIOR\n", "contact depends on gaps"),
        ("*SURFACE, NAME=A\nWALL, SPOS\n*CONTACT PAIR, INTERACTION=I\nA, A\n", "gaps.*PAIR"),
        ("*ELEMENT, TYPE=GAPUNI\n800, 1, 25\n", "gaps.*GAPUNI"),
        ("*NORMAL\nWALL, NWALL, 0., -1., 0.\n", "whole set"),
        ("*COUPLING, REF NODE=1, SURFACE=GONE\n*KINEMATIC\n", "not define the surface GONE"),
        (BRICK, "C3D8R elements are no mid-surface|distort them"),
    ],
)
def test_what_a_sample_puts_in_doubt_is_named(tmp_path, more, words):
    with pytest.warns(SpdefemWarning, match=words):
        _, sample = returned(tmp_path, "a.inp", [*CARDS, more])
    assert more in sample.read_text()


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        ([NODES, ELEMENTS], "16 of the sampled.*Add the parameter NODAL THICKNESS"),
        ([NODES, ELEMENTS, "*ELSET, ELSET=S\n1, 2\n", SECTION.replace("WALL", "S")], "14 of"),
        (["*PARAMETER\nh = 1.5 # mm\nt = 2 * h\n", *CARDS[:2], SECTION[:-4] + "<t>\n"], "3 mm"),
        (["*PARAMETER\nt = open('x')\n", *CARDS[:2], SECTION[:-4] + "<t>\n"], "no number"),
        ([NODES, ELEMENTS.replace("S4", "M3D4"), SECTION.replace("SHELL", "MEMBRANE")], "stops"),
    ],
)
def test_a_section_that_may_not_take_the_thickness_is_named(tmp_path, cards, words):
    with pytest.warns(SpdefemWarning, match=words):
        returned(tmp_path, "a.inp", cards)


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        (
            [NODES, BRICK, PLATEN.abaqus()[0], PLATEN.abaqus()[1].replace("S4", "R3D4")],
            "C3D8R, R3D4",
        ),
        ([NODES, BRICK, *PLATEN.abaqus(), "*RIGID BODY, ELSET=PLATEN\n"], "S4 in a rigid body"),
        ([NODES, BRICK, ELEMENTS.replace("S4", "CPS4")], "solid mesh.*CPS4"),
        ([NODES, BRICK.replace("C3D8R", "SC8R")], "SC8R"),
        ([NODES, ELEMENTS.replace("S4", "R3D4")], "R3D4"),
        ([NODES, ELEMENTS.replace("S4", "SFM3D4")], "SFM3D4"),
        *[
            ([NODES, ELEMENTS.replace("S4", name), "*SOLID SECTION, ELSET=WALL\n"], name)
            for name in ("CAX4R", "CPE4", "CPS4")
        ],
        ([*CARDS, "*NOD\n"], "ambiguous"),
        ([NODES.replace("2, 10, 0, 0", "2, 10,5, 0,25, 0,75"), ELEMENTS], "decimal points"),
    ],
)
def test_what_is_no_mid_surface_or_is_ambiguous_is_refused(tmp_path, cards, words):
    with pytest.raises(InputError, match=words):
        returned(tmp_path, "a.inp", cards)


def test_lines_of_another_element_type_are_not_regrouped(tmp_path):
    # Four lines of a quad hold as many numbers as five triangles.
    quads = "".join(ELEMENTS.replace("S4", "S3").splitlines(keepends=True)[:5])
    with pytest.raises(InputError, match="each S3 a number and 3 node numbers"):
        returned(tmp_path, "a.inp", [NODES, quads, SECTION])


def test_a_sections_stiffness_is_not_taken_for_its_thickness(tmp_path):
    section = "*SHELL GENERAL SECTION, ELSET=WALL\n4.4e5, 1.3e5, 4.4e5\n"
    (tmp_path / "a.inp").write_text(NODES + ELEMENTS + section)
    assert np.isnan(read_surface(tmp_path / "a.inp").deck.wall[0].thickness).all()


def test_a_meshers_bare_mesh_is_a_mid_surface(tmp_path):
    points, quad = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]]), [[0, 1, 2, 3]]
    for cells in ({"quad": quad}, {"triangle": [[0, 1, 2], [0, 2, 3]]}):
        meshio.Mesh(points, cells).write(tmp_path / "a.inp")
        assert read_surface(tmp_path / "a.inp").node_areas.sum() == pytest.approx(1)
    with pytest.warns(SpdefemWarning, match="no section|CPS4 elements are no shells"):
        returned(tmp_path, "a.inp", [NODES, ELEMENTS.replace("S4", "CPS4")])


@pytest.mark.parametrize("body", ["ELSET=PLATEN", "NSET=NPLATEN", "TIE NSET=NPLATEN"])
def test_rigid_shells_stay_as_they_are(tmp_path, body):
    cards = [*CARDS, *PLATEN.abaqus(5.0), f"*NODE\n999\n*RIGID BODY, REF NODE=999, {body}\n"]
    part, sample = returned(tmp_path, "a.inp", cards)
    assert len(part.surface.cells["quad4"]) == 16
    assert "".join(PLATEN.abaqus(5.0)) in sample.read_text()


@pytest.mark.parametrize("name", ["a.inp", "all.msh", "mesh.inc"])
@pytest.mark.parametrize("parts", [0, 1, 2])
def test_meshes_to_include_and_parts_with_no_instance(tmp_path, name, parts):
    mesh = NODES.replace("2, 10, 0, 0", "2, 1.0+1, 0D0, 0.-3") + ELEMENTS
    other = "".join(PLATEN.abaqus()[:2])
    wrapped = [f"*Part, name=P{n}\n{text}*End Part\n" for n, text in enumerate([mesh, other])]
    (tmp_path / name).write_text("** made by hand\n" + ("".join(wrapped[:parts]) or mesh))
    surface = read_surface(tmp_path / name)
    assert surface.node_areas.sum() == pytest.approx(1600 + 800 * (parts == 2))


def test_spherical_coordinates(tmp_path):
    nodes = card("*NODE, SYSTEM=S", ["1, 9., 0., 0.", "2, 9., 30., 0.", "3, 9., 0., 30."])
    cards = [nodes, "*ELEMENT, TYPE=S3, ELSET=WALL\n1, 1, 2, 3\n", SECTION]
    part, sample = returned(tmp_path, "a.inp", cards)
    assert part.surface.points[2] == pytest.approx([9 * 0.75**0.5, 0, 4.5])
    assert read_surface(sample).points == pytest.approx(part.points)


@pytest.mark.parametrize("length", [1.0, 2.0])
def test_given_normals_turn_with_the_wall(tmp_path, length):
    nodes = card("*NODE", (f"{line}, 0., {-length}, 0." for line in NODES.splitlines()[1:]))
    part, sample = returned(tmp_path, "a.inp", [nodes, *CARDS[1:], "*NORMAL\n6, 7, 0., 1., 0.\n"])
    normals, text = Surface(part.points, part.surface.cells).normals, sample.read_text()
    assert np.abs(normals[:, 0]).max() > 0.01
    assert np.array([*table(text, "NODE").values()])[:, 3:] == pytest.approx(length * normals)
    assert table(text, "NORMAL")["6"] == pytest.approx([7, *-normals[6]])
    with pytest.warns(SpdefemWarning, match="table cannot turn"):
        part.save(tmp_path / "a.imperfection.inp")


def test_tables_for_instances_of_one_part_are_warned_of(tmp_path):
    instances = "".join(f"*Instance, name=I{y}, part=P\n0, {y}\n*End Instance\n" for y in (0, 50))
    with pytest.warns(SpdefemWarning, match="shared a part"):
        part, _ = returned(tmp_path, "a.inp", ["*Part, name=P\n", *CARDS, "*End Part\n", instances])
    with pytest.warns(SpdefemWarning, match="a part can include only one"):
        part.save(tmp_path / "a.imperfection.inp")
