"""Writes the mesh files in this folder. It needs the `gmsh` package; the tests do not."""

from contextlib import chdir, contextmanager
from functools import partial
from math import pi
from pathlib import Path

import gmsh

HERE = Path(__file__).parent
geo = gmsh.model.geo


def square(named=True):
    """The unit square: quadrilaterals on the left, clockwise triangles on the right."""
    points = [geo.addPoint(x, y, 0, 0.4) for x, y in [(0, 0), (0.5, 0), (1, 0), (1, 1), (0.5, 1), (0, 1)]]
    lines = [geo.addLine(a, b) for a, b in zip(points, [*points[1:], points[0]], strict=True)]
    middle = geo.addLine(points[1], points[4])
    left = geo.addPlaneSurface([geo.addCurveLoop([lines[0], middle, lines[4], lines[5]])])
    right = geo.addPlaneSurface([geo.addCurveLoop([middle, -lines[3], -lines[2], -lines[1]])])
    geo.mesh.setTransfiniteSurface(left)
    geo.mesh.setRecombine(2, left)
    geo.synchronize()
    if named:
        gmsh.model.addPhysicalGroup(1, [lines[5]], name="inlet")
        gmsh.model.addPhysicalGroup(1, [lines[2]], name="outlet")
        gmsh.model.addPhysicalGroup(1, [lines[0], lines[1], lines[3], lines[4]], name="walls")
        gmsh.model.addPhysicalGroup(2, [left, right], name="gas")
    return lines, left, right


def overlapping_groups():
    lines, left, _ = square()
    gmsh.model.addPhysicalGroup(1, [lines[2], lines[5]], tag=77)
    gmsh.model.addPhysicalGroup(2, [left], name="left half")


def periodic_square():
    lines, *_ = square()
    gmsh.model.mesh.setPeriodic(1, [lines[2]], [lines[5]], [1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])


def hybrid_cube():
    """The unit cube: hexahedra and prisms below, tetrahedra above, and pyramids between."""
    _, left, right = square(named=False)
    for _, curve in gmsh.model.getEntities(1):
        geo.mesh.setTransfiniteCurve(curve, 2 if curve in (1, 2, 4, 5) else 3)
    lower = geo.extrude([(2, left), (2, right)], 0, 0, 0.5, [1], recombine=True)
    tops = [lower[index - 1] for index, (dimension, _) in enumerate(lower) if dimension == 3]
    geo.extrude(tops, 0, 0, 0.5)
    geo.synchronize()
    gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 2)
    volumes = gmsh.model.getEntities(3)
    gmsh.model.addPhysicalGroup(2, [abs(tag) for _, tag in gmsh.model.getBoundary(volumes)], name="walls")
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in volumes], name="gas")


def solids(pyramid=True):
    """The unit cube, with a prism on its side, a tetrahedron on that, and a pyramid on its top."""
    corners = [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    points = [*corners, (2, 0, 0), (2, 0, 1), (1.2, 0.3, 2), (0.5, 0.5, 2)]
    cells = {5: range(1, 9), 6: [2, 9, 3, 6, 10, 7], 4: [6, 10, 7, 11]} | ({7: [5, 6, 7, 8, 12]} if pyramid else {})
    volume = gmsh.model.addDiscreteEntity(3)
    gmsh.model.mesh.addNodes(3, volume, range(1, len(points) + 1), [x for point in points for x in point])
    for kind, nodes in cells.items():
        gmsh.model.mesh.addElementsByType(volume, kind, [], list(nodes))
    gmsh.option.setNumber("General.AbortOnError", 0)  # it complains of cubic prisms, and writes them well


def sector():
    """A quarter of a ring, whose cuts are periodic."""
    gmsh.model.occ.revolve(
        [(1, gmsh.model.occ.addLine(*(gmsh.model.occ.addPoint(x, 0, 0, 1) for x in (1, 2))))], 0, 0, 0, 0, 0, 1, pi / 2
    )
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.setPeriodic(1, [4], [1], [0, -1, 0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])


def disc():
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.55)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.55)


@contextmanager
def saved(name, build, order=1, **options):
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    build()
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate(gmsh.model.getDimension())
    gmsh.model.mesh.setOrder(order)
    yield
    with chdir(HERE):  # some formats record the file's name
        gmsh.write(name)
    gmsh.finalize()


def save(name, build, **options):
    with saved(name, build, **options):
        pass


for version in (2.2, 4.1):
    save(f"square-{version}-text.msh", square, MshFileVersion=version)
    save(f"square-{version}-binary.msh", square, MshFileVersion=version, Binary=1)
    save(f"square-{version}-parametric.msh", square, MshFileVersion=version, SaveParametric=1)
    save(f"square-{version}-overlapping.msh", overlapping_groups, MshFileVersion=version)
    save(f"square-{version}-periodic.msh", periodic_square, MshFileVersion=version)
    with saved(f"square-{version}-partitioned.msh", square, MshFileVersion=version):
        gmsh.model.mesh.partition(3)
save("square-4.1-all.msh", square, SaveAll=1)
save("square-4.1-gaps.msh", square, FirstNodeTag=1000, Renumber=0)
save("square.su2", square)
save("hybrid-order-1.msh", hybrid_cube, MshFileVersion=2.2)
save("hybrid-order-2.msh", hybrid_cube, order=2)
for order, version in ((3, 2.2), (4, 4.1)):
    options = {"order": order, "MshFileVersion": version, "Binary": 1}
    save(f"hybrid-order-{order}.msh", hybrid_cube, **options)
for order in (2, 3, 4):
    save(f"disc-order-{order}.msh", disc, order=order, Binary=1)
save("hybrid-incomplete.msh", hybrid_cube, order=2, SecondOrderIncomplete=1)
save("hybrid.su2", hybrid_cube)

# The other formats that Gmsh writes. It has no complete quadratic pyramid in Abaqus's or MED's.
(HERE / "exports").mkdir(exist_ok=True)
for suffix in ("bdf", "cgns", "inp", "med", "su2", "vtk"):
    save(f"exports/square-order-2.{suffix}", square, order=2)
    save(f"exports/solids-order-1.{suffix}", solids)
    if suffix != "cgns":
        save(f"exports/solids-incomplete.{suffix}", solids, order=2, SecondOrderIncomplete=1)
    save(f"exports/solids-order-2.{suffix}", partial(solids, pyramid=suffix not in ("inp", "med")), order=2)
for order in (3, 4):
    save(f"exports/solids-order-{order}.cgns", solids, order=order)
save("exports/square-order-3.vtk", square, order=3, Binary=1)
save("exports/square-free.bdf", square, BdfFieldFormat=0)
save("exports/square-large.bdf", square, BdfFieldFormat=2)
save("exports/square-version-1.msh", square, MshFileVersion=1)
save("exports/periodic.cgns", periodic_square)
save("exports/sector.msh", sector)
save("exports/sector-2.2.msh", sector, MshFileVersion=2.2)
with saved("exports/square-zones.cgns", square):
    gmsh.model.mesh.partition(2)
with saved("exports/square-groups.msh", square, MshFileVersion=2.2, PartitionOldStyleMsh2=0):
    gmsh.model.mesh.partition(2)
with saved("exports/piece.msh", square, PartitionSplitMeshFiles=1):
    gmsh.model.mesh.partition(2)
(HERE / "exports/piece_2.msh").unlink()
