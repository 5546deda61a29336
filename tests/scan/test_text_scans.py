"""A table reads the same however it was saved, or the message says what is wrong with it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spdefem.io.scans.reading import read_scan
from spdefem.support.errors import InputError, SpdefemWarning

POINTS = np.random.default_rng(0).normal(0, 900, (40, 3)).round(3)


def rows(pattern, points=POINTS, end="\n"):
    return "".join(pattern.format(*point, i=i, n=i + 1) + end for i, point in enumerate(points))


def german(text):
    return text.translate(str.maketrans(".,", ",."))


PLAIN = rows("{:.3f} {:.3f} {:.3f}")
SAVED = {
    "tabs and CR": rows("{}\t{}\t{}", end="\r"),
    "commas and spaces": rows("{}, {}, {}"),
    "closing separator": "x;y;z;\n" + rows("{};{};{};"),
    "decimal commas": german(rows("{};{};{}")),
    "decimal commas and spaces": german(PLAIN),
    "quoted decimal commas": rows("'{}'|'{}'|'{}'").translate(str.maketrans(".|'", ',,"')),
    "thousands": rows('"{:,.3f}","{:,.3f}","{:,.3f}"'),
    "German thousands": german(rows("{:,.3f};{:,.3f};{:,.3f}")),
    "Fortran": rows("{:.8E} {:.8E} {:.8E}").replace("E", "D"),
    "typeset minus": PLAIN.replace("-", "\u2212"),
    "titles": "Scan 3 of 12, 21.12.2026 10:30\n\nPrüfstück 7\nX Y Z\n" + PLAIN + "End of file\n",
    "blank rows": "x,y,z\n,,\n" + rows("{},{},{}", end="\n,,\n\n"),
    "comments": "# 1 2 3\n" + rows("{} {} {} # ok", end="\n// note\n"),
    "index": rows("{n} {} {} {}"),
    "gappy index": rows("{n}0 {} {} {}"),
    "data frame": ",x,y,z\n" + rows("{i},{},{},{}"),
    "unnamed data frame": ",0,1,2\n" + rows("{i},{},{},{}"),
    "R row names": '"x" "y" "z"\n' + rows('"{n}" {} {} {}'),
    "fewer names than columns": "x y z\n" + rows("{n} {} {} {} 0.5 7"),
    "verdicts": "x,y,z,Result\n" + rows("{},{},{},IN"),
    "labels": rows("P{n},{},{},{},ok"),
    "colours": "//X Y Z R G B\n" + rows("{} {} {} 12 200 7"),
    "other order": "intensity;Z;X;Y\n" + rows("0.5;{2};{0};{1}"),
    "ParaView": '"Normals:0","Points:0","Points:1","Points:2"\n' + rows("1,{},{},{}"),
    "lost points": "x,y,z\n" + rows("{},{},{}") + "nan,nan,nan\n1,2,\n3,4,NA\n",
    "note under the header": "z x y\nsecond pass only\n" + rows("{2} {0} {1}"),
    "date above the header": "2026,12,21\nz,x,y\n" + rows("{2},{0},{1}"),
    "spreadsheet errors": "z,x,y\n#DIV/0!,1,2\n" + rows("{2},{0},{1}") + "1,#N/A,2\n",
    "full-width digits": PLAIN.translate({code: code + 0xFEE0 for code in range(45, 58)}),
    "no final line end": PLAIN.rstrip(),
}


@pytest.fixture
def read(tmp_path):
    def run(text, *, name="scan.txt", encoding="utf-8", unit=None, **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_scan(tmp_path / name, unit=unit, **options)[0]

    return run


@pytest.mark.parametrize("style", SAVED)
def test_ways_of_saving(read, style):
    np.testing.assert_allclose(read(SAVED[style]).points, POINTS, rtol=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_units_in_the_header(read, encoding):
    points = read("X (m) Y (m) Z [\xb5m]\r\n" + PLAIN, encoding=encoding).points
    np.testing.assert_allclose(points, POINTS * (1000, 1000, 0.001))


@pytest.mark.parametrize("top", ["Units: inches\n", "x y z\nin in in\n", "x_in y_in z_in\n"])
def test_other_ways_to_state_the_unit(read, top):
    np.testing.assert_allclose(read(top + PLAIN).points, 25.4 * POINTS)


def test_the_files_unit_prevails_with_a_warning(read):
    with pytest.warns(SpdefemWarning, match="states that it is in cm"):
        np.testing.assert_allclose(read("unit = cm\n" + PLAIN, unit="m").points, 10 * POINTS)


@given(
    seed=st.integers(0, 10_000),
    separator=st.sampled_from([" ", "\t", ";", ",", " ; ", "|"]),
    form=st.sampled_from([".3f", ".6e", ".17g", "+12.5f"]),
    comma=st.booleans(),
)
def test_any_separator_and_number_format(tmp_path_factory, seed, separator, form, comma):
    points = np.random.default_rng(seed).normal(0, 100, (8, 3))
    text = rows(separator.join([f"{{:{form}}}"] * 3), points)
    path = tmp_path_factory.mktemp("text") / "scan.asc"
    path.write_text(text.replace(".", ",") if comma and separator != "," else text)
    np.testing.assert_allclose(read_scan(path)[0].points, points, atol=5e-4)


def test_a_raster_whose_x_counts_up_is_not_taken_for_an_index(read):
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(500), np.arange(3)))
    points = np.column_stack([x, y, np.sin(x)])
    np.testing.assert_allclose(read(rows("{:.0f} {:.0f} {} 7", points)).points, points)


def test_lines_are_counted_across_blocks(read, monkeypatch):
    monkeypatch.setattr("spdefem.io.scans.tables.rows.BLOCK_CHARACTERS", 100)
    np.testing.assert_allclose(read(SAVED["titles"]).points, POINTS)
    with pytest.raises(InputError, match="line 42 has '2x'"):
        read("x y z\n" + PLAIN + "1 2x 3\n" + PLAIN)


def test_named_columns(read):
    table = np.column_stack([np.linspace(-3, 3, 40), POINTS[:, :2]])
    for text, columns in [
        (rows("{} {} {}", table), "theta,z,offset"),
        (rows("{n} {} {} {}", table), "theta,z,offset"),
        (rows("0.5 {1} {0} {2}", table), "_,z,theta,offset"),
        ("offset,Theta [rad],z\n" + rows("{2},{0},{1}", table), None),
        ("theta (\xb0),z,offset\n" + rows("{},{},{}", table * (180 / np.pi, 1, 1)), None),
        (rows("{} {} {}", table * (180 / np.pi, 1, 1)), "theta_deg,z,offset"),
    ]:
        scan = read(text, columns=columns)
        np.testing.assert_allclose(np.transpose([scan.theta, scan.z, scan.fields["offset"]]), table)


def test_degrees_are_recognised_and_announced(read):
    table = np.column_stack([np.linspace(0, 351, 40), POINTS[:, :2]])
    with pytest.warns(SpdefemWarning, match="read as degrees"):
        scan = read(rows("{} {} {}", table), columns="theta,z,offset")
    np.testing.assert_allclose(scan.theta, np.radians(table[:, 0]))


def test_a_matrix_is_a_height_map(read):
    heights = np.random.default_rng(0).normal(size=(30, 40)).round(4)
    heights[3, 4] = -9999
    top = "ncols 40\nnrows 30\nxllcorner 0\nyllcorner 0\ncellsize 0.5\nNODATA_value -9999\n"
    scan = read(top + "".join(" ".join(map(str, row)) + "\n" for row in heights), name="map.asc")
    assert scan.pitch == (0.5, 0.5)
    np.testing.assert_array_equal(scan.heights, np.where(heights == -9999, np.nan, heights))


def test_a_height_map_keeps_its_unmeasured_rows(read):
    heights = np.random.default_rng(0).normal(size=(9, 30)).round(4)
    heights[4] = heights[6, 0] = np.nan
    text = "".join(";".join(map(str, row)) + "\n" for row in heights)
    for mark in ("NaN", "NA", "#N/A"):
        np.testing.assert_array_equal(read(text.replace("nan", mark)).heights, heights)


def test_pts_blocks_and_their_counts(read):
    assert len(read(f"40\n{PLAIN}40\n{PLAIN}", name="two.pts").points) == 80
    with pytest.raises(InputError, match="80 of its 81"):
        read(f"40\n{PLAIN}41\n{PLAIN}", name="two.pts")


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("x,y,z\n", None, "no rows"),
        (rows("{} {}"), None, "no rows of three"),
        ("x y z\n1.5 ~2 3\n" + PLAIN, None, "line 2 has '~2'"),
        (PLAIN + "1.5 2", None, "line 41 is cut short"),
        (PLAIN[:-3], None, "cut short in its last line"),
        (PLAIN + "1.5 2\n" + PLAIN, None, "line 41 is cut short"),
        (PLAIN + "1.5 2,5 3\n" + PLAIN, None, "line 41 has '2,5'"),
        (rows("{:.3f},{:.3f},{:.3f}").replace(".", ","), None, "commas both separate"),
        ("1,234;567;12\n890;2,345;13\n" * 5, None, "decimals or thousands"),
        ("1.5;2,25;3,75;4,5\n" * 9, None, "column 1 has '1.5'"),
        (PLAIN, "theta,z,height", "not understood"),
        (PLAIN, "theta,z,offset,thickness", "4 columns are needed"),
        (PLAIN, "theta,z,offset", "over one turn"),
        ("\x01\x00\x00\x00\x00\x00\x00\x00" * 9 + "\x00", None, "neither text|cut short"),
    ],
)
def test_what_cannot_be_read_is_named(read, text, columns, message):
    with pytest.raises(InputError, match=message):
        read(text, columns=columns)


@pytest.mark.filterwarnings("error::spdefem.support.errors.SpdefemWarning")
@pytest.mark.parametrize(
    ("top", "pattern", "scales"),
    [
        ("Coordinates in mm\n", "{} {} {}", 1),
        ("Results in mm\nx,y,z\n", "{},{},{}", 1),
        ("All values in cm\n", "{n} {} {} {}", 10),
        ("XY unit,cm,Z unit,um\nx,y,z,grey\n", "{},{},{},7", (10, 10, 0.001)),
        ("Units: length cm angle deg\n", "{} {} {} 7", 10),
        ("t,x,y,z\ns,in,mm,mm\n", "0.5,{},{},{}", (25.4, 1, 1)),
        ("Units: cm, deg, s\n", "{} {} {}", 10),
        ("No,x,y,z\nUnit,in,in,um\n", "{n},{},{},{}", (25.4, 25.4, 0.001)),
    ],
)
def test_a_title_with_a_word_for_each_column_is_no_row_of_units(read, top, pattern, scales):
    np.testing.assert_allclose(read(top + rows(pattern)).points, POINTS * scales)
