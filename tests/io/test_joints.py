"""Ties, equations and rigid links hold in the samples, in CalculiX and by their geometry."""

import warnings

import numpy as np
import pytest
from decks import end_force, positions, returned, table
from sheets import (
    at,
    butt_joint,
    card,
    dyna,
    dyna_card,
    lap_joint,
    nastran,
    nastran_card,
    plate,
    t_joint,
    tie,
)

import spdefem as sf
from spdefem.support.errors import SpdefemWarning

pytestmark = pytest.mark.filterwarnings(
    "error::spdefem.support.errors.SpdefemWarning",
    "ignore:the imperfections were smoothed|only the deck's shells|the deck's wall is",
)

LOW = plate("LOW", (0, 0, 0), (40, 0, 0), (0, 0, 40), 4, 4)
HIGH = plate("HIGH", (0, -2, 40), (40, 0, 0), (0, 0, 80), 4, 8, first=101)
PAIRS = list(zip(HIGH.nodes_where(at(40)), LOW.nodes_where(at(40)), strict=True))
BOTH = {
    "a.inp": [*LOW.abaqus(), *HIGH.abaqus()],
    "a.bdf": [*nastran(LOW), *nastran(HIGH, label=2)],
    "a.k": [*dyna(LOW), *dyna(HIGH, label=2)],
}


def rough(surface, seed, sd=0.05, thickness=2.0):
    """Independent values at every node: rougher than any model's."""
    offset, change = np.random.default_rng(seed).normal(0, sd, (2, len(surface.points)))
    return sf.Part(surface, thickness + change / 2, offset, nominal_thickness=thickness)


def sample_of(folder, name, cards, **options):
    (path := folder / name).write_text("".join(cards))
    part = rough(sf.read_surface(path), 1, **options)
    part.save(sample := folder / f"sample{path.suffix}")
    return part, sample


@pytest.mark.parametrize(
    ("joint", "element", "columns"),
    [
        *[(joint, "S4", (4, 7)) for joint in (butt_joint, lap_joint, t_joint)],
        *[(joint, "S8R", (4, 3)) for joint in (butt_joint, lap_joint, t_joint)],
        *[
            pytest.param(joint, element, columns, marks=pytest.mark.slow)
            for joint in (butt_joint, lap_joint, t_joint)
            for element, columns in [("S4", (7, 4)), ("S4", (4, 4)), ("S3", (4, 7)), ("S6", (5, 4))]
        ],
    ],
)
def test_calculix_ties_every_node_and_finds_the_same_reaction(tmp_path, joint, element, columns):
    text = joint(element, columns)
    drawn = end_force(tmp_path, text)
    _, sample = sample_of(tmp_path, "a.inp", [text])
    assert end_force(tmp_path, sample.read_text()) == pytest.approx(drawn, rel=0.1)
    assert not list(tmp_path.glob("*WarnNodeMiss*"))
    assert (
        np.std([values[0] for values in table(sample.read_text(), "NODAL THICKNESS").values()])
        > 0.01
    )


@pytest.mark.parametrize(
    "text",
    [
        lap_joint(options=", POSITION TOLERANCE=0.1, ADJUST=NO"),
        t_joint(options=", POSITION TOLERANCE=1.1", foot=0.0, place=24.0),
    ],
    ids=["lap", "T"],
)
def test_ties_hold_where_the_model_has_another_thickness(tmp_path, text):
    _, sample = sample_of(tmp_path, "a.inp", [text], thickness=3.0)
    assert end_force(tmp_path, sample.read_text()) > end_force(tmp_path / "drawn", text)
    assert not list(tmp_path.glob("*WarnNodeMiss*"))


def test_a_joint_leaves_the_main_side_alone_and_no_step_in_the_other(tmp_path):
    low = plate("LOW", (0, 0, 0), (10, 0, 0), (0, 0, 100), 2, 20)
    high = plate("HIGH", (0, 0, 100), (10, 0, 0), (0, 0, 200), 3, 40, first=101)
    joint = tie(high.edges_where(at(100)), low.edges_where(at(100)))
    (tmp_path / "a.inp").write_text("".join([*low.abaqus(), *high.abaqus(), *joint]))
    surface = sf.read_surface(tmp_path / "a.inp")
    main = np.arange(len(surface.points)) < len(low.nodes)
    offset = np.where(main, 1, -1) * np.sin(surface.heights * np.pi / 40)
    for name in ("b.inp", "b.npz"):
        sf.Part(surface, offset=offset).save(tmp_path / name)
    moved = -np.array([*positions(tmp_path / "b.inp").values()])[:, 1]
    assert moved == pytest.approx(np.load(tmp_path / "b.npz")["offset"][0], abs=1e-9)
    assert moved[main] == pytest.approx(offset[main])
    assert moved[~main][:4] == pytest.approx(1, abs=1e-3)
    assert np.abs(np.diff(moved[~main][::4])).max() < 2 * np.abs(np.diff(offset[~main][::4])).max()
    assert moved[surface.heights > 270] == pytest.approx(offset[surface.heights > 270], abs=1e-3)


def test_a_chain_of_ties_holds_in_any_order(tmp_path):
    sheets = [
        plate(f"P{n}", (0, 0, 20 * n), (40, 0, 0), (0, 0, 20), 4, 2, first=100 * n + 1)
        for n in range(3)
    ]
    cards = [one for mesh in sheets for one in mesh.abaqus()]
    for n in (2, 1):
        edges = (mesh.edges_where(at(20 * n)) for mesh in (sheets[n], sheets[n - 1]))
        cards += tie(*edges, name=f"T{n}")
    moved = positions(sample_of(tmp_path, "a.inp", cards)[1])
    for first, second in [(101, 11), (103, 13), (201, 111), (205, 115)]:
        assert moved[first] == pytest.approx(moved[second], abs=1e-4)


def equations(freedoms):
    rows = [f"2\n{high}, {k}, 1., {low}, {k}, -1." for high, low in PAIRS for k in freedoms]
    return card("*EQUATION", rows)


def node_set(label, nodes):
    return card("*SET_NODE_LIST", [label, dyna_card(nodes)])


SETS = card("*NSET, NSET=A", [a for a, _ in PAIRS]) + card("*NSET, NSET=B", [b for _, b in PAIRS])
LINKS = [
    ("a.inp", equations(range(1, 7))),
    ("a.inp", SETS + "*EQUATION\n2\nA, 2, 1., B, 2, -1.\n"),
    ("a.inp", SETS + "*MPC\nBEAM, A, B\n"),
    ("a.inp", f"*NSET, NSET=C\nA, B\n{SETS}*TRANSFORM, NSET=C\n0, 1, 0, 1, 0, 0\n{equations([1])}"),
    ("a.inp", f"*NODE\n999\n*RIGID BODY, NSET=C, REF NODE=999\n*NSET, NSET=C\nA, B\n{SETS}"),
    ("a.inp", card("*ELEMENT, TYPE=CONN3D2", (f"{900 + a}, {a}, {b}" for a, b in PAIRS))),
    ("a.bdf", "".join(nastran_card("RBE2", [900 + a, b, 123456, a, "0."]) for a, b in PAIRS)),
    ("a.bdf", "".join(nastran_card("RBE2", [900 + a, b, 123456, a, "THRU", a]) for a, b in PAIRS)),
    ("a.bdf", "".join(nastran_card("RBAR", [900 + a, b, a, 123456]) for a, b in PAIRS)),
    ("a.bdf", "".join(nastran_card("MPC", [1, a, 2, 1.0, b, 2, -1.0], "free") for a, b in PAIRS)),
    ("a.k", card("*CONSTRAINED_SPOTWELD", map(dyna_card, PAIRS))),
    *[
        ("a.k", "".join(node_set(a, [a, b]) + card(f"*CONSTRAINED_{name}", [f"{a},{code}"])
                        for a, b in PAIRS))
        for name, code in [("NODAL_RIGID_BODY", 0), ("NODE_SET", 7)]
    ],
    ("a.k", "".join(f"*CONSTRAINED_LINEAR_GLOBAL\n{a}\n{a},2,1.\n{b},2,-1.\n" for a, b in PAIRS)),
]  # fmt: skip


@pytest.mark.parametrize(("name", "joint"), LINKS, ids=range(len(LINKS)))
def test_linked_nodes_keep_their_distance_and_still_move(tmp_path, name, joint):
    moved = positions(sample_of(tmp_path, name, [*BOTH[name], joint], sd=0.1)[1])
    for high, low in PAIRS:
        assert moved[high] - moved[low] == pytest.approx([0, -2, 0], abs=1e-8)
    assert max(abs(moved[low][1]) for _, low in PAIRS) > 1e-3


GLUES = [
    ("a.bdf", "BSURF,1,101,THRU,104\nBCPROP,2,1\nBGSET,9,1,2,0.1\n"),
    ("a.k", "*CONTACT_TIED_SHELL_EDGE_TO_SURFACE_OFFSET_ID\n1,seam\n2,1,3,3\n"),
    ("a.k", node_set(5, range(101, 106)) + "*CONTACT_TIED_NODES_TO_SURFACE\n5,1,4,3\n"),
    ("a.inp", "".join(tie(["HIGH, SNEG"], ["LOW, SPOS"])).replace("*TIE", "*CONTACT PAIR, TIED")
     .replace(", NAME=T\n", "\n")),
]  # fmt: skip


@pytest.mark.parametrize(("name", "joint"), GLUES, ids=range(len(GLUES)))
def test_glued_faces_stay_together_in_every_format(tmp_path, name, joint):
    part, sample = returned(tmp_path, name, [*BOTH[name], joint])
    moved = positions(sample)
    part.save(tmp_path / "a.npz")
    thickness = dict(zip(moved, np.load(tmp_path / "a.npz")["thickness"][0], strict=True))
    for high, low in PAIRS:
        gap = np.linalg.norm(moved[high] - moved[low])
        assert gap == pytest.approx((thickness[high] + thickness[low]) / 2, abs=1e-3)


@pytest.mark.parametrize(
    "joint",
    ["*MPC\nLINEAR, 102, 21, 22\n", "*EQUATION\n3\n102, 2, 2., 21, 2, -1., 22, 2, -1.\n"],
)
def test_a_hanging_node_stays_on_its_edge(tmp_path, joint):
    fine = plate("HIGH", (0, 0, 40), (40, 0, 0), (0, 0, 40), 8, 4, first=101)
    with pytest.warns(SpdefemWarning, match="joined 5 repeated nodes"):
        moved = positions(sample_of(tmp_path, "a.inp", [*LOW.abaqus(), *fine.abaqus(), joint])[1])
    assert moved[102] == pytest.approx((moved[21] + moved[22]) / 2, abs=1e-4)


def test_arms_that_only_bring_in_a_load_change_nothing(tmp_path):
    spider = "*NODE\n999, 20., 0., 50.\n*NSET, NSET=TOP, GENERATE\n21, 25\n"
    loads = "*RIGID BODY, NSET=TOP, REF NODE=999\n*EQUATION\n3\n1, 2, 1., 2, 2, 1., 3, 2, 1.\n"
    part, sample = sample_of(tmp_path, "a.inp", [*LOW.abaqus(), spider, loads])
    assert np.array([*positions(sample).values()]) == pytest.approx(part.points)


@pytest.mark.parametrize("sides", ["EDGE, TOP", "TOP, EDGE"])
def test_a_tie_to_a_solid_stays_as_drawn(tmp_path, sides):
    corners = [(x, y, z) for z in (-10, 0) for x, y in [(0, -1), (40, -1), (40, 1), (0, 1)]]
    block = [
        card("*NODE", (f"{501 + n}, {x}, {y}, {z}" for n, (x, y, z) in enumerate(corners))),
        card("*ELEMENT, TYPE=C3D8", [", ".join(map(str, range(500, 509)))]),
        card("*SURFACE, NAME=EDGE", LOW.edges_where(at(0))),
        f"*SURFACE, NAME=TOP\n500, S2\n*TIE, NAME=T\n{sides}\n",
    ]
    with pytest.warns(SpdefemWarning, match="of the wall's 25 nodes stay as drawn"):
        _, sample = returned(tmp_path, "a.inp", [*LOW.abaqus(), *block])
    moved, thickness = positions(sample), table(sample.read_text(), "NODAL THICKNESS")
    assert [(moved[n][1], thickness[str(n)][0]) for n in (1, 5, 6)] == [(0, 2)] * 3
    assert abs(moved[23][1]) > 0.01


@pytest.mark.parametrize("chosen", ["LOW", "HIGH"])
def test_a_tie_holds_where_only_one_side_is_sampled(tmp_path, chosen):
    (tmp_path / "a.inp").write_text(lap_joint())
    with warnings.catch_warnings(action="ignore"):
        rough(sf.read_surface(tmp_path / "a.inp", element_set=chosen), 1).save(tmp_path / "b.inp")
    assert end_force(tmp_path, (tmp_path / "b.inp").read_text()) > 0
    assert not list(tmp_path.glob("*WarnNodeMiss*"))


@pytest.mark.parametrize("joint", [butt_joint, lap_joint, t_joint])
def test_no_imperfection_leaves_a_joint_as_drawn(tmp_path, joint):
    (tmp_path / "a.inp").write_text(joint("S8R"))
    surface = sf.read_surface(tmp_path / "a.inp")
    sf.Part(surface, offset=np.zeros(len(surface.points))).save(tmp_path / "b.inp")
    assert sf.read_surface(tmp_path / "b.inp").points == pytest.approx(surface.points, abs=1e-9)
