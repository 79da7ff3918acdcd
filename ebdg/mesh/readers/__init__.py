"""Mesh files. Gmsh and SU2 have readers of their own, because meshio loses their names and refuses many of them."""

import codecs
from dataclasses import dataclass
from pathlib import Path

from ebdg.arrays import Floats
from ebdg.errors import InputError, inside, plain
from ebdg.files import decode, read_bytes, wide_encoding
from ebdg.mesh.connect import connect
from ebdg.mesh.mesh import Mesh
from ebdg.mesh.readers.content import Content, make_blocks
from ebdg.mesh.readers.gmsh import read_gmsh
from ebdg.mesh.readers.other import read_with_meshio
from ebdg.mesh.readers.su2 import read_su2
from ebdg.mesh.seams import refuse_seams


@dataclass(frozen=True)
class MeshFile:
    mesh: Mesh
    turned_cells: int
    periodic_shifts: list[Floats]


def read_mesh(path: Path) -> MeshFile:
    with inside(plain(path)):
        content = _parse(path)
        points, blocks = make_blocks(content)
        mesh, turned = connect(points, blocks, content.named_faces(points.shape[1]))
        refuse_seams(mesh)
    return MeshFile(mesh, turned, [shift[: mesh.dimension] for shift in content.periodic_shifts])


def _parse(path: Path) -> Content:
    if path.exists() and not path.is_file():
        raise InputError("is not a file.")
    data = read_bytes(path)
    if not data.strip():
        raise InputError("is empty.")
    suffix = path.suffix.lower()
    if suffix == ".su2":
        return read_su2(decode(data))
    text = decode(data).encode() if suffix == ".msh" and wide_encoding(data) else data.removeprefix(codecs.BOM_UTF8)
    is_fluent = text[:100].lstrip().startswith(b"(")
    if b"$MeshFormat" in text[:1000] or (suffix == ".msh" and not is_fluent):
        return read_gmsh(text)
    return read_with_meshio(path)
