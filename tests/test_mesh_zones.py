"""CGNS and Exodus files, written here from their specifications."""

import sys

import h5py
import netCDF4
import numpy as np
import pytest
from mesh_checks import CORNERS, CUBE, bend_of, faces_of, labels_of, read, refused, volume_of, with_centres


def node(parent, name, label, data=None):
    group = parent.create_group(name)
    group.attrs["label"] = np.bytes_(label)
    if data is not None:
        group[" data"] = np.frombuffer(data.encode(), "i1") if isinstance(data, str) else data
    return group


@pytest.fixture
def base():
    with h5py.File("a.cgns", "w") as file:
        yield node(file, "Base", "CGNSBase_t", [2, 2])


def finished(base):
    base.file.close()
    return "a.cgns"


def zone(base, name, kind, sizes, coordinates):
    group = node(base, name, "Zone_t", sizes)
    node(group, "ZoneType", "ZoneType_t", kind)
    grid = node(group, "GridCoordinates", "GridCoordinates_t")
    for axis, values in zip("XYZ", coordinates, strict=False):
        node(grid, f"Coordinate{axis}", "DataArray_t", np.asarray(values, dtype=float))
    node(group, "ZoneBC", "ZoneBC_t")
    node(group, "ZoneGridConnectivity", "ZoneGridConnectivity_t")
    return group


def block(base, name, *coordinates):
    """The coordinates are arrays [k, j, i]."""
    sizes = np.array(np.shape(coordinates[0])[::-1])
    return zone(base, name, "Structured", [sizes, sizes - 1, 0 * sizes], coordinates)


def region(zone, name, points, label="BC_t", key="PointRange", location=None):
    group = node(zone["ZoneBC" if label == "BC_t" else "ZoneGridConnectivity"], name, label, "BCWall")
    node(group, key, "IndexRange_t" if key.endswith("Range") else "IndexArray_t", points)
    if location:
        node(group, "GridLocation", "GridLocation_t", location)
    return group


def section(zone, name, kind, first, last, nodes):
    group = node(zone, name, "Elements_t", [kind, 0])
    node(group, "ElementRange", "IndexRange_t", [first, last])
    node(group, "ElementConnectivity", "DataArray_t", nodes)
    return group


def test_structured_zones_are_joined_only_where_the_file_connects_them(base):
    """Two blocks side by side. The lower half of the line between them is open, and the upper half a plate."""
    for number, side in enumerate((3, 1)):
        part = block(base, f"block {number}", *np.meshgrid(np.arange(3) + 2 * number, np.arange(5)))
        region(part, "opening", [[side, 1], [side, 3]], "GridConnectivity1to1_t")
        node(region(part, f"side {number}", [[side, 5], [side, 3]]), "FamilyName", "FamilyName_t", "plate")
    region(part, "outlet", [[3, 1], [3, 4]], location="IFaceCenter")
    region(part, "floor", [[1, 1], [2, 1]], location="FaceCenter")
    mesh = read(finished(base))
    assert (volume_of(mesh), len(mesh.boundary)) == (16, 20)
    assert faces_of(mesh, "plate") == [[2, 2.5], [2, 2.5], [2, 3.5], [2, 3.5]]
    assert faces_of(mesh, "outlet") == [[4, y + 0.5] for y in range(4)]
    assert faces_of(mesh, "floor") == [[2.5, 0], [3.5, 0]]


def test_structured_ring_meets_itself(base):
    z, radius, angle = np.meshgrid([0, 1], [1, 2], np.linspace(0, 2 * np.pi, 5), indexing="ij")
    ring = block(base, "ring", radius * np.cos(angle), radius * np.sin(angle), z)
    region(ring, "cut", [[1, 1, 1], [1, 2, 2]], "GridConnectivity1to1_t")
    region(ring, "hub", [[1, 1, 1], [5, 1, 2]])
    mesh = read(finished(base))
    assert (volume_of(mesh), len(mesh.boundary)) == (pytest.approx(6), 16)
    assert np.abs(faces_of(mesh, "hub")).tolist() == [[0.5] * 3] * 4


def house(base):
    """A square with a roof, as one section of mixed cells, and its floor and left wall as sections of their own."""
    part = zone(base, "house", "Unstructured", [[5], [2], [0]], [[0, 1, 1, 0, 0.5], [0, 0, 1, 1, 2]])
    section(part, "cells", 20, 11, 12, [7, 1, 2, 3, 4, 5, 4, 3, 5])
    section(part, "floor", 3, 1, 1, [1, 2])
    section(part, "edges", 3, 2, 2, [4, 1])
    return part


@pytest.mark.parametrize("with_offsets", [False, True])
@pytest.mark.parametrize(("key", "location"), [("PointList", "EdgeCenter"), ("ElementList", None)])
def test_unstructured_zone_and_its_names(base, with_offsets, key, location):
    part = house(base)
    if with_offsets:
        node(part["cells"], "ElementStartOffset", "DataArray_t", [0, 5, 9])
    region(part, "left", [[2]], key=key, location=location)
    region(part, "roof", [[3], [4], [5]], key="PointList")
    mesh = read(finished(base))
    assert (volume_of(mesh), labels_of(mesh)) == (1.5, [11, 12])
    assert {name: faces_of(mesh, name) for name in mesh.names} == {
        "left": [[0, 0.5]],
        "floor": [[0.5, 0]],
        "roof": [[0.25, 1.5], [0.75, 1.5]],
    }


def test_linked_coordinates(base):
    part = house(base)
    with h5py.File("grid.cgns", "w") as other:
        other.copy(part.pop("GridCoordinates"), "grid")
    link = node(part, "GridCoordinates", "")
    link.attrs["type"], link[" link"] = np.bytes_("LK"), h5py.ExternalLink("grid.cgns", "grid")
    assert volume_of(read(finished(base))) == 1.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda part: section(part, "polygons", 22, 3, 3, [1, 2, 3]), "cell 3 has the unsupported cell type NGON_n"),
        (lambda part: region(part, "fringe", [[1], [2]], "GridConnectivity_t"), 'unsupported type "Overset"'),
        (lambda part: region(part, "lost", [[7], [8]], location="EdgeCenter"), '"lost": lists element 7'),
        (
            lambda part: part.move("GridCoordinates/CoordinateY", "GridCoordinates/CoordinateR"),
            "unsupported coordinates",
        ),
        (lambda part: part.file.copy("Base", "Other"), "several CGNS bases"),
    ],
)
def test_cgns_that_is_not_read_is_named(base, change, message):
    change(house(base))
    refused(message, finished(base))


def exodus(points, blocks, side_sets=(), form="NETCDF3_64BIT_OFFSET", **more):
    """Blocks are (type, nodes), and side sets (name, cells, sides)."""
    with netCDF4.Dataset("a.e", "w", format=form) as file:

        def add(name, values, kind="i4"):
            sizes = [file.createDimension(f"{name}_{axis}", size).name for axis, size in enumerate(np.shape(values))]
            file.createVariable(name, kind, sizes)[:] = values
            return file[name]

        for axis, values in zip("xyz", np.transpose(points), strict=False):
            add(f"coord{axis}", values, "f8")
        for number, (name, nodes) in enumerate(blocks, 1):
            add(f"connect{number}", nodes).elem_type = name
        for number, (_, cells, sides) in enumerate(side_sets, 1):
            add(f"elem_ss{number}", cells)
            add(f"side_ss{number}", sides)
        if side_sets:
            add("ss_prop1", 10 * np.arange(1, len(side_sets) + 1))
            add("ss_names", np.array([name for name, _, _ in side_sets], "S33").view("S1").reshape(-1, 33), "S1")
        for name, values in more.items():
            add(name, values)
    return "a.e"


HOUSE = [(0, 0), (1, 0), (1, 1), (0, 1), (0.5, 2)], [("quad4", [[1, 2, 3, 4]]), ("TRI3", [[4, 3, 5]])]


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_exodus_sets_and_numbers(form):
    sets = [("right", [1, 2], [2, 2]), ("", [1], [1])]
    mesh = read(exodus(*HOUSE, sets, form, elem_num_map=[70, 50], node_ns1=[1, 4], ns_prop1=[3]))
    assert labels_of(mesh) == [50, 70]
    assert [faces_of(mesh, name) for name in ("right", "20", "3")] == [[[0.75, 1.5], [1, 0.5]], [[0.5, 0]], [[0, 0.5]]]


def test_exodus_in_the_form_that_needs_a_package(monkeypatch):
    name = exodus(*HOUSE, form="NETCDF3_64BIT_DATA")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    refused("pip install netCDF4", name)


def test_exodus_block_of_bars_names_faces():
    mesh = read(exodus(HOUSE[0], [*HOUSE[1], ("BAR2", [[1, 2]])], eb_prop1=[7, 8, 9]))
    assert {name: faces_of(mesh, name) for name in mesh.names} == {"9": [[0.5, 0]]}


def test_edges_of_an_exodus_shell_count_from_three():
    mesh = read(exodus(CUBE[:4], [("SHELL4", [[1, 2, 3, 4]])], [("low", [1], [3])]))
    assert faces_of(mesh, "low") == [[0.5, 0]]


@pytest.mark.parametrize(
    ("shape", "name", "between", "sides"),
    [
        ("tetrahedron", "TETRA10", "12 23 31 14 24 34", "124 234 143 132"),
        ("pyramid", "PYRAMID14", "12 23 34 41 15 25 35 45 1234", "125 235 345 415 1432"),
        ("prism", "WEDGE18", "12 23 31 14 25 36 45 56 64 1254 2365 1463", "1254 2365 1463 132 456"),
        ("hexahedron", "HEX", "12 23 34 41 15 26 37 48 56 67 78 85", "1265 2376 3487 1584 1432 5678"),
    ],
)
def test_exodus_solids_and_their_sides(shape, name, between, sides):
    points, count = with_centres(CORNERS[shape], between), len(sides.split())
    mesh = read(
        exodus(points, [(name, [1 + np.arange(len(points))])], [(str(n), [1], [n]) for n in range(1, count + 1)])
    )
    assert bend_of(mesh) < 1e-14
    centres = [faces_of(mesh, str(number))[0] for number in range(1, count + 1)]
    assert np.array(centres) == pytest.approx(with_centres(CORNERS[shape], sides)[-count:])


def test_exodus_that_is_not_read_is_named():
    refused("cell 1 has the unsupported cell type NSIDED", exodus(HOUSE[0], [("nsided", [1, 2, 3, 5, 4])]))
    refused("decomposed .* epu", exodus(*HOUSE, el_blk_cnt_global=[4, 4]))
