"""Tables of points with deviations or thickness, as inspection programs export them."""

import numpy as np
import openpyxl
import pytest
from clouds import anywhere
from exports import (
    MEASURED,
    NOMINAL,
    NORMALS,
    OFFSET,
    RADIUS,
    THETA,
    THICKNESS,
    VECTORS,
    Z,
    at_tube_points,
    german,
    lines,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import spdefem as sf
from spdefem.io.scans.account import Column
from spdefem.io.scans.reading import read_scan
from spdefem.io.scans.tables.headings import parse_heading

pytestmark = pytest.mark.filterwarnings("error::spdefem.support.errors.SpdefemWarning")
DEGREES, COUNT = np.degrees(THETA), np.arange(len(Z)) + 1
LABELLED = "".join(f"PNT{n},{row}\n" for n, row in enumerate(lines(NOMINAL, OFFSET).split()))


def with_text(text, suffix):
    return text.replace("\n", f"{suffix}\n")


CLOUDS = {
    "deviation": "X,Y,Z,Deviation\n" + lines(NOMINAL, OFFSET),
    "measured points with their deviation": "//X Y Z C2M_signed_distances\n"
    + lines(MEASURED, OFFSET, separator=" "),
    "components": "# x y z dx dy dz\n" + lines(NOMINAL, VECTORS, separator=" "),
    "inward normals": "x,y,z,i,j,k,dev\n" + lines(NOMINAL, -NORMALS, -OFFSET),
    "nominal and actual": "Ref. Pos. X,Ref. Pos. Y,Ref. Pos. Z,Meas X,Meas Y,Meas Z,Gap Dist.\n"
    + lines(NOMINAL, MEASURED, abs(OFFSET)),
    "merged headings": ",Nominal,,,Actual,,\nNo,X,Y,Z,X,Y,Z\n" + lines(COUNT, NOMINAL, MEASURED),
    "German": german("Soll X,Soll Y,Soll Z,Abweichung [\xb5m]\n" + lines(NOMINAL, 1000 * OFFSET)),
    "a row of units": "x,y,z,dev\nm,m,m,um\n" + lines(NOMINAL / 1000, 1000 * OFFSET, decimals=7),
    "inches and mils": "x (in),y (in),z (in),dev (mil)\n"
    + lines(NOMINAL / 25.4, OFFSET / 0.0254, decimals=6),
    "units in the title": "Length unit: cm\nDeviation unit: microns\nx,y,z,dev\n"
    + lines(NOMINAL / 10, 1000 * OFFSET, decimals=5),
    "a column of units": "x,y,z,dev,unit\n"
    + with_text(lines(NOMINAL / 25.4, OFFSET / 25.4, decimals=6), ",inch"),
    "aligned names with spaces": "Nom X   Nom Y   Nom Z   Normal deviation\n"
    + lines(NOMINAL, OFFSET, separator="  "),
    "names with single spaces": "X Nom Y Nom Z Nom Radial dev um\n"
    + lines(NOMINAL, 1000 * OFFSET, separator=" "),
    "a note beside the headings": "x,y,z,dev,,Units:,cm\n"
    + with_text(lines(NOMINAL / 10, OFFSET / 10, decimals=5), ",,,"),
    "a signed distance": "x,y,z,Distance,Tol+,Tol-\n"
    + with_text(lines(NOMINAL, OFFSET), ",.5,-.5"),
    "statistics below": "Name,X,Y,Z,Dev\n" + LABELLED + "Max,60,60,90.5,0.2\nMean,0,0,46.5,0\n",
    "an alignment above": "Alignment\n1,0,0,0\n0,1,0,0\n0,0,1,0\n0,0,0,1\n" * 2
    + "x,y,z,dev\n"
    + lines(NOMINAL, OFFSET),
    "a row of totals": "id,x,y,z,dev\n" + lines(COUNT, NOMINAL, OFFSET) + "Total,0,0,16740,0\n",
    "units twice": "Tolerance unit: um\nx (mm),y (mm),z (mm),dev\nmm,mm,mm,mm\n"
    + lines(NOMINAL, OFFSET),
    "a header on each page": "x,y,z,dev\n"
    + lines(NOMINAL[:20], OFFSET[:20])
    + "\fPage 2\nx,y,z,dev\n"
    + lines(NOMINAL[20:], OFFSET[20:]),
}
UNROLLED = {
    "words": "Circumferential angle (\xb0),Axial position (mm),Radial deviation (mm)\n"
    + lines(DEGREES, Z, OFFSET),
    "radii": "phi [gon];h;radius\n" + lines(DEGREES / 0.9, Z, RADIUS + OFFSET, separator=";"),
    "x as the axis": "Nominal diameter: 12 cm\nx,theta_deg,imperfection\n"
    + lines(Z, DEGREES, OFFSET),
    "a matrix": f"Radius = {RADIUS}\nz [mm] \\ theta [deg],"
    + lines([DEGREES[:30]])
    + lines(Z[::30], OFFSET.reshape(12, 30)),
    "a matrix with angles down": "theta/z,"
    + lines([Z[::30]])
    + lines(THETA[:30], OFFSET.reshape(12, 30).T),
}


@pytest.mark.parametrize("form", CLOUDS)
def test_points_and_deviations_are_read_under_any_headings(saved, form):
    cloud, _ = read_scan(saved(CLOUDS[form]))
    np.testing.assert_allclose(cloud.points, MEASURED if "measured" in form else NOMINAL, atol=2e-4)
    expected = OFFSET if cloud.deviations.ndim == 1 else VECTORS
    np.testing.assert_allclose(cloud.deviations, expected, atol=2e-4)


@pytest.mark.parametrize("form", list(CLOUDS)[:4])
def test_points_with_deviations_give_those_deviations(saved, form):
    wall = sf.prepare(saved(CLOUDS[form]), shape="cylinder")
    assert wall.radius == pytest.approx(RADIUS, abs=1e-3)
    np.testing.assert_allclose(at_tube_points(wall, "offset"), OFFSET, atol=3e-4)


@pytest.mark.parametrize("form", UNROLLED)
def test_deviations_by_angle_and_height(saved, form):
    radius = RADIUS if form in ("words", "a matrix with angles down") else None
    wall = sf.prepare(saved(UNROLLED[form]), shape="cylinder", radius=radius)
    assert wall.radius == pytest.approx(RADIUS, abs=1e-3)
    np.testing.assert_allclose(at_tube_points(wall, "offset"), OFFSET, atol=3e-4)


def test_an_unrolled_matrix_with_no_names_asks_for_them(saved):
    path = saved("," + lines([DEGREES[:30]]) + lines(Z[::30], OFFSET.reshape(12, 30)))
    with pytest.raises(sf.InputError, match="give --columns theta,z,offset"):
        sf.prepare(path, shape="cylinder", radius=RADIUS)
    wall = sf.prepare(path, shape="cylinder", radius=RADIUS, columns="theta_deg,z,offset")
    np.testing.assert_allclose(at_tube_points(wall, "offset"), OFFSET, atol=1e-4)


@settings(max_examples=8)
@given(order=st.permutations(range(9)), header=st.booleans(), separator=st.sampled_from(",;\t "))
def test_columns_in_any_order_give_the_same_wall(tmp_path_factory, order, header, separator):
    names = np.array(["id", "x", "y", "z", "deviation_um", "thickness", "nx", "ny", "nz"])[order]
    table = np.column_stack([COUNT, NOMINAL, 1000 * OFFSET, THICKNESS, NORMALS])[:, order]
    path = tmp_path_factory.mktemp("order") / "scan.txt"
    path.write_text((separator.join(names) + "\n") * header + lines(table, separator=separator))
    columns = None if header else ",".join(names).replace("id", "_")
    wall = sf.prepare(path, shape="cylinder", columns=columns)
    np.testing.assert_allclose(at_tube_points(wall, "offset"), OFFSET, atol=1e-4)
    np.testing.assert_allclose(at_tube_points(wall, "thickness"), THICKNESS, atol=1e-4)
    assert [entry.split()[1] for entry in wall.unused] == [str(order.index(0) + 1)]


def test_thickness_beside_measured_points_and_beside_nominal_ones(saved):
    gappy = np.where(COUNT % 9, THICKNESS, np.nan)
    for points, has_offset in ((MEASURED, True), (NOMINAL, False)):
        text = "X,Y,Z,Wall Thickness (mm)\n" + lines(points, gappy).replace("nan", "")
        wall = sf.prepare(saved(text), shape="cylinder")
        np.testing.assert_allclose(at_tube_points(wall, "thickness"), gappy, atol=1e-4)
        assert (wall.offset is not None) == has_offset


def test_deviations_of_both_nominal_faces_count_out_of_the_material():
    rng = np.random.default_rng(0)
    theta, z = rng.uniform(0, 2 * np.pi, 16_000), rng.uniform(0, 40, 16_000)
    side = rng.choice([-1, 1], len(z))
    points = np.column_stack([(20 + side) * np.cos(theta), (20 + side) * np.sin(theta), z])
    offset, swell = 0.2 * np.cos(3 * theta), 0.1 * np.sin(2 * theta)
    table = np.column_stack([anywhere(points, rng)[0].round(4), side * offset + swell / 2])
    wall = sf.prepare(table, shape="cylinder", columns="x,y,z,offset")
    assert np.nanmean(wall.thickness) == pytest.approx(2, abs=0.005)
    assert np.nanstd(wall.thickness) == pytest.approx(0.1 / 2**0.5, rel=0.03)
    assert np.nanstd(wall.offset) == pytest.approx(0.2 / 2**0.5, rel=0.03)


@pytest.mark.parametrize("layout", ["lattice", "two coordinates", "scattered"])
def test_a_panel_with_deviations_and_thickness(layout):
    rng = np.random.default_rng(0)
    x, y = (grid.ravel() for grid in np.meshgrid(7.0 * np.arange(24), 7.0 * np.arange(16)))
    points, columns, up = np.column_stack([x, y, 0 * x + 5]), "x,y,z", (0, 1, 0)
    if layout == "two coordinates":
        points, columns = points[:, :2], "x,y"
    if layout == "scattered":
        x, y = rng.uniform(0, 60, (2, 12_000))
        points, rotation = anywhere(np.column_stack([x, y, 0 * x]), rng)
        points, up = points.round(3), rotation[:, 1]
    offset, thickness = 0.1 * np.sin(x / 2) * np.sin(y / 3), 2 + 0.1 * np.cos(x / 3 + y / 4)
    table = np.column_stack([points, thickness, offset])
    wall = sf.prepare(
        table, shape="panel", columns=f"{columns},thickness,offset", build_direction=up
    )
    assert np.nanstd(wall.offset) == pytest.approx(offset.std(), rel=0.04)
    if layout == "scattered":
        assert np.nanstd(wall.thickness) == pytest.approx(thickness.std(), rel=0.03)
    else:
        np.testing.assert_allclose(np.sort(wall.thickness), np.sort(thickness))


def test_deviations_and_thickness_at_the_nodes_of_a_mesh():
    cone = sf.cone(diameter=100, top_diameter=60, length=80, spacing=8)
    x, y, z = cone.points.T
    offset, thickness = 0.1 * np.sin(x / 20) * np.cos(z / 20), 2 + 0.1 * np.cos(y / 15)
    table = np.column_stack([cone.points, offset[:, None] * cone.normals, thickness])
    wall = sf.prepare(table, shape=cone, columns="x,y,z,dx,dy,dz,thickness")
    np.testing.assert_allclose(wall.offset, offset - offset.mean(), atol=2e-3)
    np.testing.assert_allclose(wall.thickness, thickness, atol=2e-3)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (lines(NOMINAL, OFFSET), "x,y,z,offset"),
        (lines(COUNT, NOMINAL, NORMALS, OFFSET, 0 * Z + 0.5), "_,x,y,z,_,_,_,offset"),
        ("x,y,z,T\n" + lines(NOMINAL, OFFSET), "x,y,z,offset"),
    ],
    ids=["bare", "with an index and normals", "with an unknown name"],
)
def test_nominal_points_are_refused_with_the_option_that_reads_them(saved, text, advice):
    with pytest.raises(sf.InputError, match=f"only the file's rounding.* --columns {advice}$"):
        sf.prepare(saved(text), shape="cylinder")
    wall = sf.prepare(saved(text), shape="cylinder", columns=advice)
    np.testing.assert_allclose(at_tube_points(wall, "offset"), OFFSET, atol=1e-4)


def test_everything_else_in_a_file_is_named_as_unused(saved):
    top = "Part 7, second pass\nProbe radius: 1.5\nx,y,z,Intensity,Note\n"
    text = top + with_text(lines(MEASURED, Z), ",fine") + "# end of scan\n"
    unused = sf.prepare(saved(text), shape="cylinder").summary()["unused"]
    for name, entry in zip(["Intensity", "Note", "Part 7", "Probe", "end of"], unused, strict=True):
        assert name in entry


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z,Min thickness 2\n" + lines(MEASURED, THICKNESS), r"column 4 \('Min.* is not used"),
        ("x,y,z,dev\n" + with_text(lines(MEASURED), ","), "column 4 .* is empty"),
        ("x [px],y,z\n" + lines(MEASURED), "'px' in column 1 .* is no known unit"),
        ("Tube scanned in inches\n" + lines(MEASURED), "mm is assumed, but the header has"),
        ("Tube 4 (in)\n" + lines(MEASURED), "mm is assumed, but the header has"),
        ("Scale factor: 0.001\n" + lines(MEASURED), "factor .* is not applied"),
        ("Units: mm\nx,y,z,dev [1/100 mm]\n" + lines(NOMINAL, OFFSET), "'1/100 mm' in column 4"),
        ("x,y,z,Deviation [%]\n" + lines(MEASURED, OFFSET), r"column 4 .* is not used"),
        ("x,y,z,valid\n" + with_text(lines(MEASURED), ",False"), "no row is left out for it"),
        ("Units: mm\nx,y,z,Thickness (nominal)\n" + lines(MEASURED, THICKNESS), "is not used"),
        ("Unit: 0.01 mm\n" + lines(MEASURED), "factor in 'Unit: 0.01 mm' is not applied"),
        ("Number of points: 400\n" + lines(MEASURED), "holds 360 points, but its header says 400"),
        ("Lage,Tiefe,Abstich\n" + lines(MEASURED), r"column 1 \('Lage'\), .* not a known heading"),
        (lines(MEASURED) + "60,0,1,234.5\n" + lines(MEASURED), "more than the usual 3 fields"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_doubtful_is_warned_of(saved, text, message):
    with pytest.warns(sf.SpdefemWarning, match=message):
        read_scan(saved(text))


def test_deviations_that_may_be_something_else_are_warned_of():
    for table, message in [
        ((NOMINAL, abs(OFFSET)), "without a sign"),
        ((MEASURED, THICKNESS - 1.5), "deviations do not explain"),
    ]:
        with pytest.warns(sf.SpdefemWarning, match=message):
            sf.prepare(np.column_stack(table), shape="cylinder", columns="x,y,z,offset")


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (
            "X,Y,Z,X,Y,Z\n" + lines(NOMINAL, MEASURED),
            None,
            r"column 1 .* and column 4 .* both be x",
        ),
        (
            "Angle,Station,w\n" + lines(THETA, Z, OFFSET),
            None,
            "'Angle', 'Station', 'w' do not make",
        ),
        ("Nominal,Measured,Dev\n" + lines(Z, Z, OFFSET), None, "do not make a scan"),
        (
            "a (deg),b,c\n" + lines(DEGREES, Z, OFFSET),
            "x,y,z",
            r"column 1 \('a \(deg\)'\) is in deg",
        ),
        (
            "x,y,z,dev\n" + with_text(lines(NOMINAL), ","),
            "x,y,z,dev",
            r"column 4 \('dev'\) is missing",
        ),
        ("x,y,z,dev\n" + lines(NOMINAL, Z) + "1,2,3,>0.5\n4,5,6,7\n", None, r"'>0.5' in column 4"),
        ("x,y,z\n" + lines(NOMINAL) + "z,y,x\n" + lines(NOMINAL), None, "line 362 states other"),
        (lines(NOMINAL) + "# Units: inch\n" + lines(NOMINAL), None, "line 361 states other"),
        ("Units: mm\nUnits: inch\n" + lines(NOMINAL), None, "both mm and in"),
        (
            "theta/z," + lines([DEGREES[:30]]) + lines(Z[::30], OFFSET.reshape(12, 30)),
            None,
            "in doubt",
        ),
        (lines(NOMINAL).replace(",", " mm,").replace("\n", " mm\n"), None, "numbers carry units"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_its_cause_and_its_column(saved, text, columns, message):
    with pytest.raises(sf.InputError, match=message):
        read_scan(saved(text), columns=columns)


HEADINGS = {
    "x": ["//X", "X-Axis", "PosX", "X Pos [mm]", "Actual X", "x_meas", "Easting", "X-Koordinate"],
    "nominal y": ["Y nom", "YNOM", "Nominal Y", "Y (theo)", "TargetY", "CAD_y"],
    "dz": ["dZ", "Dev Z", "\u0394Z", "Z deviation", "DeltaZ"],
    "nx": ["Nx", "normal_x", "Normals:0", "I", "Vector X"],
    "offset": ["Dev.", "3D Deviation", "scalar_C2M_signed_distances", "Abw", "dR", "Dev (N)"],
    "thickness": ["WallThickness", "Measured thickness/mm", "WT", "Wandst\xe4rke", "Thk in mm"],
    "theta": ["Angle", "\u03b8 [\xb0]", "Winkel in Grad", "Angular position (deg)"],
    "": ["Std dev", "Nominal thickness", "Max deviation", "Intensity", "t", "Tol X", "index"],
}


@pytest.mark.parametrize("name", HEADINGS)
def test_headings(name):
    assert {one: parse_heading(one).name for one in HEADINGS[name]} == dict.fromkeys(
        HEADINGS[name], name
    )


def test_units_in_headings():
    assert parse_heading('Z (")') == parse_heading("z in inches") == Column("z", "in")
    assert parse_heading("X (scanner) [cm]").unit == "cm"
    assert parse_heading("Dev/\xb5in") == Column("offset", "uin")


def test_a_deviations_unit_is_not_the_coordinates(saved):
    cloud, _ = read_scan(saved("x,y,z,dev [um]\n" + lines(NOMINAL, OFFSET)), unit="cm")
    np.testing.assert_allclose(cloud.points, 10 * NOMINAL, atol=1e-3)
    np.testing.assert_allclose(cloud.deviations, OFFSET / 1000, atol=1e-7)


def test_read_points_gives_measured_points_or_says_what_it_leaves(saved):
    np.testing.assert_allclose(
        sf.read_points(saved(CLOUDS["merged headings"])), MEASURED, atol=1e-4
    )
    with pytest.warns(sf.SpdefemWarning, match="do not carry the offset in column 4"):
        np.testing.assert_allclose(sf.read_points(saved(CLOUDS["deviation"])), NOMINAL, atol=1e-4)


def test_named_arrays_and_data_frames(tmp_path):
    columns = {"Dev": OFFSET, **dict(zip("XYZ", NOMINAL.T, strict=True)), "time": Z}
    np.savez(tmp_path / "named.npz", **columns)
    np.savez(tmp_path / "points.npz", points=NOMINAL, deviation=OFFSET, time=Z)
    sources = [np.rec.fromarrays(list(columns.values()), names=list(columns)), *tmp_path.iterdir()]
    for source in sources:
        cloud, account = read_scan(source)
        np.testing.assert_array_equal(cloud.deviations, OFFSET)
        assert len(account.unused) == 1 and "time" in account.unused[0]
    frame = pytest.importorskip("pandas").DataFrame(columns)
    np.testing.assert_array_equal(read_scan(frame)[0].points, NOMINAL)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,200", "1,200.5", 0.25], [1200, 1200.5, 0.25]),
        (["1.200", "1.200,5", 0.125], [1200, 1200.5, 0.125]),
        (["1,200", "0,500", 0.25], [1.2, 0.5, 0.25]),
        (["1,200", "3,500", 0.25], None),
    ],
)
def test_numbers_that_a_workbook_holds_as_text(tmp_path, cells, values):
    book = openpyxl.Workbook()
    for row in range(9):
        book.active.append([cells[row % 3], row / 7, row**2 / 3])
    book.save(tmp_path / "pasted.xlsx")
    if values is None:
        with pytest.raises(sf.InputError, match="'1,200' could mark decimals or thousands"):
            sf.read_points(tmp_path / "pasted.xlsx")
    else:
        assert sf.read_points(tmp_path / "pasted.xlsx")[:, 0].tolist() == 3 * values


def test_a_workbook_with_notes_and_two_tables(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "About"
    book.active.append(["Units", "cm"])
    for name, scale in (("Outer", 1), ("Repeat", 2)):
        sheet = book.create_sheet(name)
        sheet.append([None, "Inspection of tube 4"])
        sheet.append([])
        sheet.append([None, "Point", "X", "Y", "Z", "Deviation\n[mm]"])
        for number, (point, offset) in enumerate(zip(NOMINAL / 10, scale * OFFSET, strict=True)):
            as_text = f"{offset:.6f}".replace(".", ",")
            sheet.append([None, f"P{number}", *point, as_text if number % 2 else offset])
    book.save(path := tmp_path / "report.xlsx")
    with pytest.warns(sf.SpdefemWarning, match="'Outer' is read, but not 'Repeat'"):
        wall = sf.prepare(path, shape="cylinder")
    assert wall.radius == pytest.approx(RADIUS)
    np.testing.assert_allclose(at_tube_points(wall, "offset"), OFFSET, atol=1e-6)
    np.testing.assert_allclose(read_scan(path, sheet="Repeat")[0].deviations, 2 * OFFSET, atol=1e-6)
    with pytest.raises(sf.InputError, match="no sheet 'Inner', but 'About', 'Outer', 'Repeat'"):
        read_scan(path, sheet="Inner")
    book["Outer"]["D9"] = "see note"
    book.save(path)
    with pytest.raises(sf.InputError, match=r"'Outer': line 9 has 'see note' in column 4 \('Y'\)"):
        read_scan(path, sheet="Outer")


def test_a_no_data_value_of_zero_is_for_heights_and_not_for_positions(saved):
    scan, _ = read_scan(saved("theta,z,dev\n" + lines(THETA, Z - Z[0], 1 + OFFSET)), no_data=0)
    np.testing.assert_allclose(scan.z, Z - Z[0])
    heights = np.where(COUNT % 9, OFFSET + 1, 0)
    cloud, _ = read_scan(saved("x,y,z,valid\n" + lines(DEGREES, Z, heights, 0 * Z + 1)), no_data=0)
    np.testing.assert_allclose(cloud.points[:, 2], heights[heights > 0], atol=1e-4)


def test_a_column_of_flags_may_have_an_empty_cell(saved):
    flags = np.where(COUNT == 1, np.nan, COUNT % 2)
    cloud, _ = read_scan(saved("x,y,z,valid\n" + lines(MEASURED, flags).replace("nan", "")))
    np.testing.assert_allclose(cloud.points, MEASURED[::2], atol=1e-4)


def test_a_row_of_statistics_between_the_points_is_no_point(saved):
    text = "Name,X,Y,Z,Dev\n" + LABELLED.replace("PNT180,", "Mean,1,2,3,0\nPNT180,")
    np.testing.assert_allclose(read_scan(saved(text))[0].points, NOMINAL, atol=1e-4)


def test_a_data_frames_column_of_text_counts_in_columns():
    frame = np.rec.fromarrays([COUNT.astype(str), *NOMINAL.T, OFFSET, THICKNESS])
    cloud, _ = read_scan(frame, columns="_,x,y,z,offset")
    np.testing.assert_array_equal(np.c_[cloud.points, cloud.deviations], np.c_[NOMINAL, OFFSET])
