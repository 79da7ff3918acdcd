"""Writes the files exports/netgen-*. It needs the `netgen-mesher` package; the tests do not."""

from contextlib import chdir
from pathlib import Path

from netgen.occ import Box, OCCGeometry, X

cube = Box((0, 0, 0), (1, 1, 1))
cube.faces.name = "walls"
cube.faces.Min(X).name = "inlet"
mesh = OCCGeometry(cube).GenerateMesh(maxh=1)
with chdir(Path(__file__).with_name("exports")):
    mesh.Export("netgen-version-1.msh", "Gmsh Format")
    mesh.Export("netgen-fluent.msh", "Fluent Format")
    mesh.SecondOrder()
    mesh.Export("netgen-version-2.msh", "Gmsh2 Format")
    mesh.Export("netgen-cube.inp", "Abaqus Format")
