"""The poses, offsets, units and flags in scanners' files, and the columns beside their points."""

import struct
import zipfile

import numpy as np
import pytest
from exports import HEIGHTS, MEASURED, NOMINAL, OFFSET, THICKNESS, lines
from scipy.spatial.transform import Rotation

import spdefem as sf
from spdefem.io.scans.reading import read_scan

pytestmark = pytest.mark.filterwarnings("error::spdefem.support.errors.SpdefemWarning")
POSES = [
    (Rotation.from_rotvec([0.3, -1.1, 0.7]), np.array([1.5, -2, 0.25])),
    (Rotation.from_rotvec([2, 0.1, 0]), np.array([-4, 0.5, 1])),
]
HALVES = np.split(MEASURED / 1000, 2)


def as_scanned(points, pose):
    return pose[0].inv().apply(points - pose[1])


def ptx(points, pose, colours=""):
    axes = pose[0].as_matrix().T
    matrix = np.column_stack([np.vstack([axes, pose[1]]), [0, 0, 0, 1]])
    header = lines(np.vstack([pose[1], axes]), separator=" ") + lines(
        matrix, separator=" ", decimals=9
    )
    rows = lines(np.vstack([as_scanned(points, pose), np.zeros((5, 3))]), separator=" ", decimals=8)
    return f"37\n5\n{header}" + rows.replace("\n", f" 0.5{colours}\n")


@pytest.mark.parametrize("name", ["two.ptx", "renamed.txt"])
def test_ptx_scans_are_joined_in_their_poses(saved, name):
    text = ptx(HALVES[0], POSES[0]) + ptx(HALVES[1], POSES[1], " 10 20 30")
    np.testing.assert_allclose(sf.read_points(saved(text, name)), MEASURED, atol=1e-4)
    np.testing.assert_allclose(
        sf.read_points(saved(text, name), unit="mm"), MEASURED / 1000, atol=1e-7
    )
    with pytest.raises(sf.InputError, match=r"cut short.* of its 185 points of scan 2"):
        sf.read_points(saved(text[:-900], name))


@pytest.mark.parametrize("order", ["wxyz", "xyzw", "zwyx"])
def test_an_e57_pose_is_read_by_name(tmp_path, order):
    library = pytest.importorskip("pye57")
    nodes = library.libe57
    with library.E57(str(tmp_path / "posed.e57"), mode="w") as file:
        image = file.image_file

        def structure(values):
            node = nodes.StructureNode(image)
            for name, value in values.items():
                node.set(name, nodes.FloatNode(image, value) if isinstance(value, float) else value)
            return node

        for points, (turn, shift), spherical in zip(HALVES, POSES, (False, True), strict=True):
            x, y, z = as_scanned(points, (turn, shift)).T
            columns = {"cartesianX": x, "cartesianY": y, "cartesianZ": z}
            if spherical:
                columns = {
                    "sphericalRange": np.sqrt(x * x + y * y + z * z),
                    "sphericalAzimuth": np.arctan2(y, x),
                    "sphericalElevation": np.arctan2(z, np.hypot(x, y)),
                }
            quaternion = dict(zip("xyzw", turn.as_quat().tolist(), strict=True))
            pose = {
                "translation": structure({name: float(shift["xyz".index(name)]) for name in "zxy"}),
                "rotation": structure({name: quaternion[name] for name in order}),
            }
            codecs = nodes.VectorNode(image, True)
            vector = nodes.CompressedVectorNode(
                image, structure(dict.fromkeys(columns, 0.0)), codecs
            )
            guid = nodes.StringNode(image, str(spherical))
            file.data3d.append(structure({"guid": guid, "pose": structure(pose), "points": vector}))
            arrays, buffers = file.make_buffers(list(columns), len(x))
            for name, values in columns.items():
                arrays[name][:] = values
            writer = vector.writer(buffers)
            writer.write(len(x))
            writer.close()
    np.testing.assert_allclose(sf.read_points(tmp_path / "posed.e57"), MEASURED, atol=1e-6)


def x3p(path, heights, offset=(0, 0, 0), rotation=None):
    axes = "".join(
        f"<C{name}><AxisType>{kind}</AxisType><DataType>D</DataType>"
        f"<Increment>{step}</Increment><Offset>{shift / 1000}</Offset></C{name}>"
        for name, kind, step, shift in zip("XYZ", "IIA", (1e-3, 1e-3, 1), offset, strict=True)
    )
    entries = np.ndenumerate(np.eye(3) if rotation is None else rotation)
    axes += "<Rotation>" + "".join(
        f"<r{i + 1}{j + 1}>{v}</r{i + 1}{j + 1}>" for (i, j), v in entries
    )
    sizes = f"</Rotation><SizeX>{heights.shape[1]}</SizeX><SizeY>{len(heights)}</SizeY>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("main.xml", f"<p>{axes}{sizes}<PointDataLink>data</PointDataLink></p>")
        archive.writestr("data", (heights / 1000).astype("<f8").tobytes())
    return path


def sur(path, heights, offset=(0, 0, 0), *, kind=2, inversion=0, unit="mm", step=1e-4):
    """The offset's z is added to the heights, as that of their lowest point."""
    stored, size = np.rint(heights / step).astype("<i4") + 700, {"mm": 1, "um": 1000}[unit]
    header = bytearray(b"DIGITAL SURF".ljust(512, b"\0"))
    struct.pack_into("<4H", header, 12, 0, 1 + (kind != 2), 1, kind)
    sizes = (stored.min(), stored.max(), *stored.shape[::-1], stored.size)
    struct.pack_into("<H5i3f", header, 98, 32, *sizes, size, size, step * size)
    header[180:276] = unit.encode().ljust(16) * 6
    struct.pack_into("<H", header, 290, inversion)
    struct.pack_into("<3f", header, 466, *size * np.add(offset, (0, 0, heights.min())))
    path.write_bytes((header + stored.tobytes()) * (1 + (kind != 2)))
    return path


def test_two_height_maps_are_placed_by_their_headers(tmp_path):
    """The back lies 3 mm below the front, and its map begins 2 mm further in x."""
    back, turned_over = HEIGHTS[:, 2:], np.diag([-1, 1, -1])
    front = x3p(tmp_path / "front.x3p", HEIGHTS, (0, 0, 1))
    for other in (
        x3p(tmp_path / "shifted.x3p", back, (2, 0, -2)),
        x3p(tmp_path / "turned.x3p", -back[:, ::-1], (31, 0, -2), turned_over),
        sur(tmp_path / "shifted.sur", back, (2, 0, -2), unit="um"),
        sur(tmp_path / "inverted.sur", -back, (2, 0, 2), inversion=1),
        sur(tmp_path / "with image.sur", back, (2, 0, -2), kind=16),
    ):
        expected = sf.read_points(front).reshape(28, 32, 3)[:, 2:] - (0, 0, 3)
        points = sf.read_points(other).reshape(28, 30, 3)
        np.testing.assert_allclose(points[:, np.argsort(points[0, :, 0])], expected, atol=1e-5)
    wall = sf.prepare(front, tmp_path / "turned.x3p", shape="panel", build_direction=(0, 1, 0))
    assert np.nanmean(wall.thickness) == pytest.approx(3, abs=2e-3)


def test_a_rotated_height_map_reports_its_build_direction_in_the_scanners_frame(tmp_path):
    rotation = POSES[0][0].as_matrix()
    wall = sf.prepare(x3p(tmp_path / "turned.x3p", HEIGHTS, rotation=rotation), shape="panel")
    np.testing.assert_allclose(wall.scan_build_direction, rotation[:, 1])


FOOT = 'UNIT["US survey foot",0.3048006096012192]'
DATUM = 'GEOGCS["g",DATUM["d"],UNIT["degree",0.0174532925199433]]'


def las(path, *, wkt=None, keys=None, extended=False):
    library = pytest.importorskip("laspy")
    known, cloud = library.vlrs.known, library.create(point_format=6, file_version="1.4")
    cloud.add_extra_dim(library.ExtraBytesParams("Thickness [mm]", "f8"))
    cloud.header.scales = np.full(3, 1e-5)
    cloud.x, cloud.y, cloud.z = MEASURED.T
    cloud["Thickness [mm]"] = THICKNESS
    cloud.withheld[:10], cloud.classification[10:20] = 1, 7
    record = known.WktCoordinateSystemVlr(wkt)
    if keys:
        record = known.GeoKeyDirectoryVlr()
        record.geo_keys = [known.GeoKeyEntryStruct(key, 0, 1, value) for key, value in keys.items()]
        record.geo_keys_header.number_of_keys = len(keys)
    setattr(cloud, "evlrs" if extended else "vlrs", library.vlrs.vlrlist.VLRList([record]))
    cloud.write(path)
    return path


@pytest.mark.parametrize(
    ("system", "scales"),
    [
        ({"wkt": f'PROJCS["p",{DATUM},{FOOT}]', "extended": True}, [304.8006096] * 3),
        ({"wkt": 'ENGCRS["e",AXIS["x",east,LENGTHUNIT["millimetre",0.001]]]'}, [1] * 3),
        (
            {"wkt": f'COMPD_CS["c",PROJCS["p",{DATUM},UNIT["Meter",1.0]],VERT_CS["v",{FOOT}]]'},
            [1000, 1000, 304.8006096],
        ),
        ({"keys": {1024: 1, 3072: 25832}}, [1000] * 3),
        ({"keys": {3072: 2263, 3076: 9002, 4099: 9001}}, [304.8, 304.8, 1000]),
    ],
)
def test_las_units_flags_and_attributes(tmp_path, system, scales):
    cloud, _ = read_scan(las(tmp_path / "cloud.las", **system))
    np.testing.assert_allclose(cloud.points / scales, MEASURED[20:], atol=1e-5)
    np.testing.assert_array_equal(cloud.thickness, THICKNESS[20:])


def test_las_in_an_unknown_system_asks_for_its_unit(tmp_path):
    path = las(tmp_path / "cloud.las", keys={3072: 2263})
    with pytest.raises(sf.InputError, match=r"EPSG:2263.* give --unit"):
        read_scan(path)
    np.testing.assert_allclose(read_scan(path, unit="cm")[0].points, 10 * MEASURED[20:], atol=1e-4)
    with pytest.raises(sf.InputError, match="longitude and latitude"):
        read_scan(las(path, wkt=DATUM))


@pytest.mark.parametrize("form", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply_with_lists_of_any_length_and_a_deviation(saved, form):
    header = (
        f"ply\r\nformat {form} 1.0\r\ncomment units: cm\r\nelement face 2\r\n"
        "property list uchar int vertex_indices\r\nelement vertex 360\r\nproperty double z\r\n"
        "property list uchar int view\r\nproperty double x\r\nproperty double y\r\n"
        "property double scalar_Deviation\r\nend_header\r\n"
    )
    records = [("B3i", (3, 0, 1, 2)), ("B4i", (4, 3, 4, 5, 6))]
    for number, ((x, y, z), offset) in enumerate(zip(NOMINAL, OFFSET, strict=True)):
        records.append((f"dB{number % 3}i3d", (z, number % 3, *range(number % 3), x, y, offset)))
    order = "<" if "little" in form else ">"
    body = b"".join(
        (" ".join(map(str, row)) + "\r\n").encode()
        if form == "ascii"
        else struct.pack(order + code, *row)
        for code, row in records
    )
    cloud, account = read_scan(saved(header.encode() + body, "scan.ply"))
    np.testing.assert_allclose(np.c_[cloud.points, cloud.deviations], 10 * np.c_[NOMINAL, OFFSET])
    assert sorted(cloud.triangles.tolist()) == [[0, 1, 2], [3, 4, 5], [3, 5, 6]]
    assert account.unused == ["the vertices' list 'view'"]
    with pytest.raises(sf.InputError, match="cut short"):
        read_scan(saved(header.encode() + body[:-200], "scan.ply"))


def test_obj_with_colours_faces_and_a_unit(saved):
    vertices = "".join(
        f"v {row} 0.5 0.5 0.5\n" for row in lines(MEASURED).replace(",", " ").splitlines()
    )
    for faces, count in (("", None), ("vn 0 0 1\nf 1//1 2//1 32//1 31//1\n", 2)):
        cloud, account = read_scan(saved("# Units: centimeters\n" + vertices + faces, "scan.obj"))
        np.testing.assert_allclose(cloud.points, 10 * MEASURED, atol=1e-3)
        assert (cloud.triangles is None or len(cloud.triangles)) == (count or True)
        assert "colours" in account.unused


@pytest.mark.parametrize(
    ("contents", "name", "called"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old.xls", "workbook of old Excel"),
        (b"Zygo ASCII Data File - Format 2\n1 2 3 4\n", "map.asc", "Zygo's ASCII"),
        (b"\x1f\x8b\x08\x00", "scan.xyz.gz", "compressed archive"),
        (b"# vtk DataFile Version 3.0\n1 2 3\n", "scan.txt", "a mesh"),
        (b'<?xml version="1.0"?>\n<Workbook>1 2 3', "scan.xls", "XML"),
    ],
)
def test_a_valid_file_in_another_format_is_named_and_not_called_damaged(
    saved, contents, name, called
):
    with pytest.raises(sf.InputError, match=called) as refusal:
        read_scan(saved(contents, name))
    assert "damaged" not in str(refusal.value).rpartition(name)[2]


def test_a_las_files_vertical_unit_stands_beside_the_users(tmp_path):
    cloud, _ = read_scan(las(tmp_path / "cloud.las", keys={3072: 2263, 4099: 9002}), unit="m")
    np.testing.assert_allclose(cloud.points / (1000, 1000, 304.8), MEASURED[20:], atol=1e-5)


def test_a_sur_files_unit_prevails_with_a_warning(tmp_path):
    with pytest.warns(sf.SpdefemWarning, match="states that it is in um"):
        scan, _ = read_scan(sur(tmp_path / "map.sur", HEIGHTS, unit="um"), unit="cm")
    np.testing.assert_allclose(scan.heights + scan.origin[2], HEIGHTS, atol=1e-6)
