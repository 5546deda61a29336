"""Matrices with their axes, pitch, units and no-data values, however an instrument writes them."""

import numpy as np
import openpyxl
import pytest
from exports import HEIGHTS, MEASURED, OFFSET, PITCH, THETA, Z, german, lines

import spdefem as sf
from spdefem.io.scans.raw import HeightMap
from spdefem.io.scans.reading import read_scan

pytestmark = pytest.mark.filterwarnings("error::spdefem.support.errors.SpdefemWarning")
ROWS, COLUMNS = HEIGHTS.shape
X, Y = 10 + PITCH * np.arange(COLUMNS), -3 + PITCH * np.arange(ROWS)
PLAIN, MICRONS = lines(HEIGHTS), lines(1000 * HEIGHTS)
SPACER = "," * (COLUMNS - 1) + "\n"
ZYGO = (
    'Zygo XYZ Data File - Format 1\n1 8 3 5 "Mon Jan 01 2024"\n0 0 0 0 0 0\n5 7 32 28\n" "\n" "\n'
    '" "\n0 0.5 6.328e-007 0 1 0 4e-004 1700000000\n640 480 0 0 0 0 "Sm"\n0 0 0 0 0 0 0 0 0 0\n'
    '0 0 1 0 0 0 0 0 0\n0 " "\n1 0\n#\n'
    + "".join(f"{j + 5} {i + 7} {1000 * value:.1f}\n" for (i, j), value in np.ndenumerate(HEIGHTS))
    + "#\n"
)
WITH_AXES = {
    "a labelled corner": "Y\\X," + lines([X]) + lines(Y, HEIGHTS),
    "decimal commas": german("Y\\X," + lines([X]) + lines(Y, HEIGHTS)),
    "an empty corner": german("," + lines([X]) + lines(Y, HEIGHTS)),
    "a corner of 0": lines([[0, *X]], separator=" ") + lines(Y, HEIGHTS, separator=" "),
    "no corner": lines([X], separator=" ") + lines(Y, HEIGHTS, separator=" "),
    "units in the corner": "Heights in um\ny [cm] / x [cm],"
    + lines([X / 10])
    + lines(Y / 10, 1000 * HEIGHTS),
    "units in the axis": "Z unit: mm\n,"
    + ",".join(f"{x / 10:g} cm" for x in X)
    + "\n"
    + lines(Y / 10, HEIGHTS),
    "descending": "y/x," + lines([X[::-1]]) + lines(Y[::-1], HEIGHTS[::-1, ::-1]),
    "transposed": "x\\y," + lines([Y]) + lines(X, HEIGHTS.T),
    "an origin in the title": "X origin: 10\nY origin = -3 mm\nStep: 0.4\n" + PLAIN,
    "Esri": "ncols 32\nnrows 28\nxllcenter 10\nyllcenter -3\ncellsize 0.4\n"
    + lines(HEIGHTS[::-1], separator=" "),
    "Surfer": f"DSAA\n32 28\n10 {X[-1]}\n-3 {Y[-1]}\n-1 1\n"
    + lines(HEIGHTS.reshape(-1, 8), separator=" "),
}
WITH_PITCH = {
    "quoted fields": '"XY Calibration","400.0","um"\n"Unit","um"\n\n"Height"\n' + MICRONS,
    "a pair": "Pixel size (\xb5m): 400 x 400; Z unit: \xb5m\n" + MICRONS,
    "each axis": german("X-Pitch,0.4,mm\nY-Pitch,0.4,mm\nZ resolution,0.1,um\n" + PLAIN),
    "a sentence": "Grid of 28 x 32 points, 0.4 mm pitch\n" + PLAIN,
    "points and lines": "Point distance: 400 um\nLine distance: 0.04 cm\n" + PLAIN,
    "one line": "dx=0.4, dy=0.4\n" + PLAIN,
    "Gwyddion": "# Channel: Height\n# Width: 12.8 mm\n# Height: 11.2 mm\n# Value units: m\n"
    + lines(HEIGHTS / 1000, separator="\t", decimals=7),
    "numbered rows and columns": "spacing 0.4\n,"
    + ",".join(map(str, range(COLUMNS)))
    + "\n"
    + lines(np.arange(ROWS), HEIGHTS),
    "named rows and columns": "GridSpacing: 0.4\n,"
    + ",".join(f"V{n}" for n in range(COLUMNS))
    + "\n"
    + "".join(f"row {n},{row}\n" for n, row in enumerate(PLAIN.split())),
    "empty rows from a spreadsheet": "Pitch,0.4" + "," * 30 + "\n" + SPACER + PLAIN + 2 * SPACER,
    "closing separators": "XY resolution 0.4 mm/pixel\n" + PLAIN.replace("\n", ",\n"),
    "SDF": "aISO-1.0\nManufacID = x\nNumPoints = 32\nNumProfiles = 28\nXscale = 4.0E-4\n"
    "Yscale = 4.0E-4\nZscale = 1.0E-6\n*\n" + MICRONS.replace(",", " ") + "*\n",
    "Zygo": ZYGO,
}


def in_order(points):
    return points[np.lexsort(points[:, :2].round(6).T)]


@pytest.mark.parametrize("form", WITH_AXES)
def test_a_matrix_is_placed_by_its_axes(saved, form):
    expected = np.column_stack([*map(np.ravel, np.meshgrid(X, Y)), HEIGHTS.ravel()])
    np.testing.assert_allclose(
        in_order(sf.read_points(saved(WITH_AXES[form]))), expected, atol=1e-9
    )


@pytest.mark.parametrize("form", WITH_PITCH)
def test_a_stated_pitch_and_unit(saved, form):
    scan, _ = read_scan(saved(WITH_PITCH[form]))
    assert scan.pitch == pytest.approx((PITCH, PITCH))
    np.testing.assert_allclose(scan.heights, HEIGHTS, atol=1e-9)


def test_the_pitch_reaches_the_field_file(saved):
    wall = sf.prepare(saved("X step 0.4 mm, Y step 0.25 mm\n" + PLAIN), shape="panel")
    np.testing.assert_allclose(np.ptp(wall.surface.points, axis=0), [31 * 0.4, 0, 27 * 0.25])
    assert wall.offset.std() == pytest.approx(HEIGHTS.std(), rel=0.03)


def test_uneven_axes_give_points(saved):
    x = X + 0.05 * np.arange(COLUMNS) ** 2
    points = sf.read_points(saved("y/x," + lines([x]) + lines(Y, HEIGHTS)))
    np.testing.assert_allclose(points[:COLUMNS], np.column_stack([x, 0 * x - 3, HEIGHTS[0]]))


def test_row_numbers_and_column_letters_are_no_coordinates(saved):
    top = "Heights in um\n," + ",".join("ABCDEFGHIJKL") + "\n"
    scan, _ = read_scan(saved(top + lines(np.arange(ROWS) + 1, 1000 * HEIGHTS[:, :12])))
    np.testing.assert_allclose(scan.heights, HEIGHTS[:, :12])
    assert scan.pitch is None


def test_an_axis_with_a_gap_is_not_taken_for_heights(saved):
    top = lines([[0, *X]]).replace("12.0000", "")
    with pytest.raises(sf.InputError, match="holds coordinates, but one of them is missing"):
        read_scan(saved(top + lines(Y, HEIGHTS)))


def test_a_tilted_surfaces_edge_is_no_axis():
    for noise in (0, 1):
        heights = np.add.outer(Y, X) + noise * HEIGHTS / 4
        np.testing.assert_array_equal(read_scan(heights)[0].heights, heights)


@pytest.mark.parametrize("width", [9, 20])
def test_a_narrow_matrix_is_not_taken_for_points(saved, width):
    for heights in (HEIGHTS[:, :width], np.random.default_rng(0).normal(3, 0.1, (ROWS, width))):
        np.testing.assert_allclose(read_scan(saved(lines(heights)))[0].heights, heights, atol=1e-4)
    scan, _ = read_scan(saved("," + lines([X[:6]]) + lines(Y, HEIGHTS[:, :6])))
    np.testing.assert_array_equal(scan.heights, HEIGHTS[:, :6])


def test_a_wide_table_is_not_taken_for_a_matrix(saved):
    rng = np.random.default_rng(0)
    for others in (
        [MEASURED + 0.1, MEASURED / 600, OFFSET],
        [rng.integers(0, 256, (len(Z), 4)), MEASURED / 60],
    ):
        np.testing.assert_allclose(
            sf.read_points(saved(lines(MEASURED, *others))), MEASURED, atol=1e-4
        )
    names = ",".join(f"field {letter}{letter}" for letter in "abcdefghijklmnopqrstuvw")
    text = f"{names},x,y,z\n" + lines(rng.normal(size=(len(Z), 23)), MEASURED)
    np.testing.assert_allclose(sf.read_points(saved(text)), MEASURED, atol=1e-4)


def test_a_round_part_keeps_its_empty_rows_and_columns(saved, monkeypatch):
    monkeypatch.setattr("spdefem.io.scans.tables.rows.HEAD_CHARACTERS", 300)
    heights = np.where(np.hypot(*np.meshgrid(X - 16, Y - 2)) < 4.5, HEIGHTS, np.nan)
    heights[14] = np.nan
    for mark in ("", "NaN"):
        scan, _ = read_scan(saved(lines(heights).replace("nan", mark)))
        np.testing.assert_array_equal(scan.heights, heights[tuple(map(slice, scan.heights.shape))])
        assert np.isfinite(scan.heights).sum() == np.isfinite(heights).sum()


def test_a_matrix_of_thickness(saved, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Wall thickness [mm]"])
    for row in [[None, *X], *np.column_stack([Y, 2 + HEIGHTS]).tolist()]:
        book.active.append([None, None, *row])
    book.save(tmp_path / "map.xlsx")
    for wall in (
        sf.prepare(tmp_path / "map.xlsx", shape="panel"),
        sf.prepare(2000 + 1000 * HEIGHTS, shape="panel", columns="thickness_um", spacing=PITCH),
    ):
        np.testing.assert_allclose(wall.thickness, 2 + HEIGHTS.ravel())
        assert wall.offset is None


def with_gaps(values, marker, count=40):
    marked = np.array(values)
    marked.flat[np.random.default_rng(0).choice(marked.size, count, replace=False)] = marker
    return marked


@pytest.mark.parametrize(
    ("marker", "count"),
    [
        (-9999, 1),
        (99999.9999, 600),
        (-999.25, 3),
        (-32768, 40),
        (-3.4028235e38, 2),
        (-8888, 9),
        (0, 40),
    ],
)
def test_no_data_values_are_recognised(saved, marker, count):
    with pytest.warns(sf.SpdefemWarning, match="taken to mean no data"):
        scan, _ = read_scan(saved(lines(with_gaps(3 + HEIGHTS, marker, count))))
    np.testing.assert_allclose(scan.heights, with_gaps(3 + HEIGHTS, np.nan, count))


def test_no_data_values_in_a_tables_columns(saved):
    with pytest.warns(sf.SpdefemWarning, match="-9999 in column 3"):
        scan, _ = read_scan(saved("theta,z,dev\n" + lines(THETA, Z, with_gaps(OFFSET, -9999))))
    assert np.isnan(scan.fields["offset"]).sum() == 40
    points = MEASURED.copy()
    points[::4] = 999.999
    with pytest.warns(sf.SpdefemWarning, match="no data"):
        np.testing.assert_allclose(read_scan(points)[0].points, MEASURED[np.arange(360) % 4 > 0])


def test_any_other_no_data_value_is_named_by_the_user_or_the_header(saved):
    text, expected = lines(with_gaps(HEIGHTS, 0.2)), with_gaps(HEIGHTS, np.nan)
    np.testing.assert_array_equal(read_scan(saved(text), no_data=0.2)[0].heights, expected)
    np.testing.assert_array_equal(
        read_scan(saved("Missing value: 0.2\n" + text))[0].heights, expected
    )
    single = with_gaps(HEIGHTS, 0.2).astype(np.float32)
    assert np.isnan(read_scan(single, no_data=[7, 0.2])[0].heights).sum() == 40
    # A place may be 0 where a height may not.
    grid = HeightMap(with_gaps(1 + HEIGHTS, 0), (1, 1)).as_cloud().points
    assert len(read_scan(grid, no_data=0)[0].points) == HEIGHTS.size - 40


def test_a_flat_face_and_a_coarse_gauge_have_no_markers():
    front = HeightMap(100 + HEIGHTS, (10, 10)).as_cloud().points
    for level in (99.0, 0.0):
        both = np.vstack([front, front * (1, 1, 0) + (0, 0, level)])
        assert len(read_scan(both)[0].points) == len(both)
    assert np.isfinite(read_scan((2 + HEIGHTS).round(1))[0].heights).all()


@pytest.mark.parametrize("place", [(0, 0, 0), (12.5, -40, 3)])
def test_missed_returns_are_dropped(place):
    points = np.insert(MEASURED, np.arange(0, 360, 3), place, axis=0)
    with pytest.warns(sf.SpdefemWarning, match="120 points at .* missed returns"):
        wall = sf.prepare(points, shape="cylinder")
    assert (wall.points_read, wall.points_used) == (480, 360)
    assert wall.offset.std() == pytest.approx(OFFSET.std())


@pytest.mark.parametrize(
    ("title", "pitch"),
    [
        ("Pixel size: 400 um x 0.25 mm", (0.4, 0.25)),
        ("Pixel size: 1,250.5 um", (1.2505, 1.2505)),
        ("Pixel size: 1.250,5 um", (1.2505, 1.2505)),
        ("Pixel size: 1.250,1.500", (1.25, 1.5)),
        ("Pitch: 1/4 in", (6.35, 6.35)),
        ('Pitch: 1 1/2"', (38.1, 38.1)),
        ("Pitch X/Y: 400/250 um", (0.4, 0.25)),
    ],
)
def test_the_ways_in_which_a_title_writes_a_length(saved, title, pitch):
    scan, _ = read_scan(saved(f"{title}\n" + lines(HEIGHTS, separator=" ")))
    assert scan.pitch == pytest.approx(pitch)


def with_suffix(values, suffix):
    return ",".join(f"{value:g}{suffix}" for value in values) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        "Z unit: mm\ny [cm] \\ x [um]," + lines([1000 * X]) + lines(Y / 10, HEIGHTS),
        "Z unit: mm\nx [um] \\ y [cm]," + lines([Y / 10]) + lines(1000 * X, HEIGHTS.T),
        "Z unit: mm\ny [mm]," + with_suffix(1000 * X, " um") + lines(Y, HEIGHTS),
        "Z unit: mm\nY\\X," + with_suffix(X / 10, " cm") + lines(Y / 10, HEIGHTS),
        "Deviation [um]," + lines([X]) + lines(Y, 1000 * HEIGHTS),
        "Height [um]," + with_suffix(X, " mm") + lines(Y, 1000 * HEIGHTS),
        "Deviation unit: um\nY\\X," + lines([X]) + lines(Y, 1000 * HEIGHTS),
        "ncols 32\nnrows 28\nxllcorner 9.8\nyllcorner -3.2\ncellsize 0.4\n" + lines(HEIGHTS[::-1]),
    ],
    ids=lambda text: text[:24],
)
def test_each_axis_and_the_values_have_their_own_unit_and_origin(saved, text):
    expected = np.column_stack([*map(np.ravel, np.meshgrid(X, Y)), HEIGHTS.ravel()])
    np.testing.assert_allclose(in_order(sf.read_points(saved(text))), expected, atol=1e-9)


def test_the_corner_gives_the_unit_of_the_heights_beside_angles(saved):
    top = "Z unit: mm\nHeight [cm]," + with_suffix(np.degrees(THETA[:30]), " deg")
    scan, _ = read_scan(saved(top + lines(Z[::30] / 10, OFFSET.reshape(12, 30))))
    np.testing.assert_allclose([scan.theta, scan.z], [THETA, Z], atol=1e-9)


def test_a_unit_in_columns_is_for_a_grid_that_states_none(saved):
    scan, _ = read_scan(saved(WITH_AXES["Surfer"]), columns="z_um")
    np.testing.assert_allclose(scan.heights, HEIGHTS / 1000)
    with pytest.warns(sf.SpdefemWarning, match="the unit in --columns is not used"):
        scan, _ = read_scan(saved(ZYGO), columns="z_mm")
    np.testing.assert_allclose(scan.heights, HEIGHTS, atol=1e-9)


def test_positive_heights_under_a_title_that_mentions_thickness_are_warned_of(saved):
    title = "Wall thickness of panel 3\n"
    with pytest.warns(sf.SpdefemWarning, match="give --columns thickness"):
        read_scan(saved(title + lines(2 + HEIGHTS)))
    assert not read_scan(saved(title + PLAIN))[0].is_thickness


@pytest.mark.parametrize("table", [MEASURED.reshape(1, -1), MEASURED.T])
def test_a_few_long_lines_are_refused_as_they_are_read(saved, table):
    with pytest.raises(sf.InputError, match="a table needs a row for each point"):
        read_scan(saved(lines(table)))
