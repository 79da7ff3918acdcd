"""Meshes that cannot be used are refused, each with its own message and the place."""

from pathlib import Path

import numpy as np
import pytest
from cases import box, drift, solve, stream_through

import ebdg
from ebdg.mesh.readers import read_mesh

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
FAN = [(0, 0), *((np.cos(angle), np.sin(angle)) for angle in 1.45 * np.arange(6))]  # goes round more than once
GMSH_TYPES = {2: 1, 3: 2, 4: 3, 6: 9, 12: 39}  # by number of nodes


def gmsh_file(points, cells, groups=None, count=None):
    groups = groups or [0] * len(cells)
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", count or len(points)]
    lines += [" ".join(map(str, (10 * number + 1, *point, 0)[:4])) for number, point in enumerate(points)]
    lines += ["$EndNodes", "$Elements", len(cells)]
    for number, (cell, group) in enumerate(zip(cells, groups, strict=True), 101):
        lines.append(" ".join(map(str, (number, GMSH_TYPES[len(cell)], 2, group, 1, *(10 * n + 1 for n in cell)))))
    Path("mesh.msh").write_text("\n".join(map(str, [*lines, "$EndElements\n"])))
    return "mesh.msh"


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (SQUARE, [(0, 1, 3, 2)], r"cell 101 \(quadrilateral at \(0.5, 0.5\)\) is tangled"),
        ([*SQUARE[:3], (0.5, 0.9), (1, 0.5), (0.5, 0.5)], [(0, 1, 2, 3, 4, 5)], "cell 101 .* is tangled"),
        ([(0, 0), (1, 0), (2, 0), (0, 1)], [(0, 1, 3), (0, 1, 2)], "cell 102 .* is flat"),
        (SQUARE, [(0, 1, 2, 2)], "cell 101 .* lists one node twice"),
        (SQUARE, [(0, 1, 2), (0, 1, 3)], r"folds over at the face at \(0.5, 0\)"),
        ([*SQUARE, (0, -1)], [(0, 1, 2), (0, 1, 3), (0, 1, 4)], r"shared by three cells: the face at \(0.5, 0\)"),
        ([*SQUARE, (0.5, 0.5)], [(0, 1, 2), (0, 4, 3), (4, 2, 3)], "hanging node: the face at"),
        ([*SQUARE, (0, 0), (1, 1)], [(0, 1, 2), (4, 5, 3)], "separate nodes in the same places"),
        ([(0, 0, 0), (1, 0, 0), (1, 1, 0.2), (0, 1, 0)], [(0, 1, 2, 3)], r"warped surface mesh.*\(1, 1, 0.2\)"),
        ([(x, 2, y) for x, y in SQUARE], [(0, 1, 2, 3)], "lies in the plane y = 2"),
        (
            SQUARE,
            [(0, 1, 2), (0, 2, 3), (2, 0, 1)],
            r"cell 103 lies on top of cell 101, with the same nodes, at \(0.66",
        ),
        (SQUARE * 2, [(0, 1, 2, 3), (4, 5, 6, 7)], r"cells overlap at .* cell 101 .* on top of cell 102"),
        ([*SQUARE, (0.2, 0.2), (0.4, 0.2), (0.2, 0.4)], [(0, 1, 2, 3), (4, 5, 6)], "cell 102 .* on top of cell 101"),
        (FAN, [(0, n, n + 1) for n in range(1, 6)], "cells overlap at"),
        ([*SQUARE, (1, 0.2), (2, 0.5), (1, 0.7)], [(0, 1, 2, 3), (4, 5, 6)], "touch without being joined"),
        ([*SQUARE, (0.5, 0), (1, 0.5), (0.55, 0.45)], [(0, 1, 2, 4, 5, 6), (0, 2, 3)], "has another shape in cell 10"),
        (SQUARE * 3, [tuple(range(12))], "cell 101 has the unsupported cell type 39"),
        (SQUARE, [(0, 1, 7)], "cell 101 uses a node that the file does not list"),
    ],
)
def test_faulty_cells(points, cells, message):
    with pytest.raises(ebdg.InputError, match=f"mesh.file: mesh.msh: .*{message}"):
        solve(stream_through(gmsh_file(points, cells)))


@pytest.mark.parametrize(("gap", "groups"), [(1e-4, [0, 0, 0, 0]), (0, [0, 0, 1, 2])])
def test_blocks_that_are_not_joined_are_reported(gap, groups, caplog):
    points = SQUARE + [(x + 1 + gap, y) for x, y in SQUARE]
    read_mesh(Path(gmsh_file(points, [(0, 1, 2, 3), (4, 5, 6, 7), (1, 2), (4, 7)], groups)))
    assert "2 separate parts" in caplog.text
    assert "the face at (1, 0.5) of cell 101" in caplog.text


def test_thin_cell_beside_a_thick_one_does_not_overlap_it():
    points = [(0, 0), (1, 0), (1, 1e-7), (0, 1e-7), (1, 1), (0, 1)]
    assert read_mesh(Path(gmsh_file(points, [(0, 1, 2, 3), (3, 2, 4, 5)]))).mesh.size == 2


def test_count_that_the_file_cannot_hold_is_refused_before_anything_is_allocated():
    with pytest.raises(ebdg.InputError, match="promises 999,999,999,999,999"):
        solve(stream_through(gmsh_file(SQUARE, [(0, 1, 2)], count=10**15 - 1)))


def test_run_that_cannot_fit_in_memory():
    with pytest.raises(ebdg.InputError, match=r"mesh\.cells: .* GiB of memory"):
        solve(stream_through(box("hexahedron", 10**5)))


def test_face_without_a_condition():
    with pytest.raises(ebdg.InputError, match=r"no condition for 2 faces on ymax, such as the face at \(0.25, 1\)"):
        solve(stream_through(box("quadrilateral", 2)), {"boundary.all.on": ["xmin", "xmax", "ymin"]})


def test_two_conditions_for_one_face():
    boundary = {"xmin": {"type": "wall"}, "ends": {"on": ["xmin", "xmax"], "type": "state"}}
    with pytest.raises(ebdg.InputError, match=r"both claim the face at \(0\)"):
        solve(stream_through(box("line", 2)), {"boundary": boundary})


def periodic_strip(scale, mismatch):
    points = scale * np.array([(0, 0), (1, 0), (1, 0.5 + mismatch), (0, 0.5), (1, 1), (0, 1)])
    cells = [(0, 1, 2, 3), (3, 2, 4, 5), (0, 3), (3, 5), (1, 2), (2, 4)]
    case = stream_through(gmsh_file(points.tolist(), cells, [9, 9, 1, 1, 2, 2]))
    return case.with_settings({"mesh.periodic": [[1, 2]], "boundary.all.type": "wall", "time.end": 0.1 * scale})


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_periodic_faces_match_to_a_share_of_the_cell(scale):
    assert drift(solve(periodic_strip(scale, 1e-6), {"initial.rho": f"2 + y/{scale}"})) < 1e-14
    with pytest.raises(ebdg.InputError, match=r"periodic sides do not match.* the (face|node) at"):
        solve(periodic_strip(scale, 1e-2))
