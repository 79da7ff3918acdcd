"""The mesh that a case describes, and the condition on each of its boundary faces."""

import logging
import os
from collections.abc import Callable, Sequence
from math import prod
from pathlib import Path

import msgspec
import numpy as np

from ebdg.arrays import Flags, Floats, Ints
from ebdg.case.formula import Scope
from ebdg.case.schema import Name, Tables
from ebdg.elements.registry import find_element
from ebdg.elements.shape import Shape
from ebdg.errors import InputError, inside, plain, position, quoted, suggestion
from ebdg.mesh.box import make_box
from ebdg.mesh.mesh import Mesh
from ebdg.mesh.periodic import join, join_by_shift
from ebdg.mesh.readers import read_mesh
from ebdg.state.problem import Domain

logger = logging.getLogger("ebdg")

_BOX_KEYS = ("shape", "lower", "upper", "cells")
MAPPED_ORDER = 3


def scope_of(tables: Tables, dimension: int) -> Scope:
    gamma = Scope({}, np.nan).constant(tables.gas.gamma, "gas.gamma")
    if not gamma > 1:
        raise InputError(f"gas.gamma: is {gamma:g}, but must be greater than 1.")
    return Scope(tables.define, gamma, dimension)


def mesh_path(name: str, folder: Path) -> Path:
    """A case written on Windows may part folders with backslashes."""
    if "\0" in name or len(name) > 1000:
        raise InputError(f"{quoted(name)} cannot be a file's name.")
    return folder / os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111 - Path's raises on an unknown user


def make_mesh(tables: Tables, folder: Path, require_room: Callable[[Shape, int], None]) -> Mesh:
    """With its periodic sides joined. `require_room` may refuse a box before it is built."""
    table, unmapped, shifts = tables.mesh, None, []
    if table.file is None:
        mesh, unmapped = _make_box(tables, require_room)
    else:
        for key in (*_BOX_KEYS, "map", "remove", "geometry_order"):
            if getattr(table, key) is not None:
                raise InputError(f"mesh.{key}: describes a box, but mesh.file is given too. Keep one or the other.")
        with inside("mesh.file"):
            found = read_mesh(mesh_path(table.file, folder))
        mesh, shifts = found.mesh, found.periodic_shifts
        if found.turned_cells:
            logger.info(f"Turned {found.turned_cells:,} clockwise or mirrored cells round.")
    for done, pair in enumerate(table.periodic):
        with inside(f"mesh.periodic: {plain(pair[0])} and {plain(pair[1])}"):
            first, second = (_faces_named(mesh, name, table.periodic[:done]) for name in pair)
            mesh = join(mesh, first, second, unmapped)
    for shift in shifts:
        if len(free := np.flatnonzero(_claims(tables, mesh) < 0)):
            with inside("mesh.file: $Periodic"):
                mesh = join_by_shift(mesh, free, shift)
    return mesh


def _make_box(tables: Tables, require_room: Callable[[Shape, int], None]) -> tuple[Mesh, Floats]:
    table = tables.mesh
    if table.shape is None or table.lower is None or table.upper is None or table.cells is None:
        missing = next(key for key in _BOX_KEYS if getattr(table, key) is None)
        raise InputError(f"mesh.{missing}: is missing. Give mesh.file, or for a box all of {', '.join(_BOX_KEYS)}.")
    with inside("mesh.shape"):
        shape = find_element(table.shape).shape
    if shape.name != table.shape:
        raise InputError(
            f'mesh.shape: {table.shape} is an element for the shape "{shape.name}". Choose it in scheme.elements.'
        )
    for key in ("lower", "upper", "cells", "map"):
        if (entries := getattr(table, key)) is not None and len(entries) != shape.dimension:
            raise InputError(f"mesh.{key}: has {len(entries)} entries, but a {shape.name} mesh is {shape.dimension}D.")
    scope = scope_of(tables, shape.dimension)
    lower = [scope.constant(source, "mesh.lower") for source in table.lower]
    upper = [scope.constant(source, "mesh.upper") for source in table.upper]
    if not all(low < high for low, high in zip(lower, upper, strict=True)):
        raise InputError(f"mesh.upper: {position(upper)} must exceed mesh.lower, {position(lower)}, on every axis.")
    with inside("mesh.cells"):
        require_room(shape, prod(table.cells) * len(shape.tiles))
    formulas = [scope.formula(source, "mesh.map") for source in table.map or ()]

    removed = scope.formula(table.remove or 0, "mesh.remove")

    def move(points: Floats) -> Floats:
        moved = np.column_stack(
            [value + np.zeros(len(points)) for value in scope.evaluate(formulas, list(points.T), 0.0)]
        )
        if (lost := ~np.isfinite(moved).all(axis=1)).any():
            raise InputError(f"moves the node {position(points[lost.argmax()])} to {position(moved[lost.argmax()])}.")
        return moved

    def remove(centres: Floats) -> Flags:
        return np.broadcast_to(removed(list(centres.T), 0.0) != 0, len(centres))

    order = table.geometry_order or MAPPED_ORDER if formulas else 1
    with inside("mesh.map" if formulas else "mesh"):
        return make_box(shape, lower, upper, table.cells, order, move if formulas else None, remove)


def make_domain(tables: Tables, mesh: Mesh) -> Domain:
    claims = _claims(tables, mesh)
    if (free := claims < 0).any():
        names = [plain(name) for name, faces in mesh.names.items() if free[faces].any()]
        which = f"on {', '.join(names)}" if names else "that have no name"
        advice = f"[boundary.{names[0]}]" if names else 'a [boundary.NAME] table with on = "*"'
        raise InputError(
            f"boundary: there is no condition for {free.sum():,} faces {which}, such as "
            f"{mesh.describe_face(mesh.boundary, int(free.argmax()))}. Add {advice}, or pair them in mesh.periodic."
        )
    for number, name in enumerate(tables.boundary):
        if number not in claims:
            logger.warning(f"boundary.{plain(name)} applies to no face.")
    return Domain(mesh, claims)


def _claims(tables: Tables, mesh: Mesh) -> Ints:
    """The number of each boundary face's table, or -1. Tables with `where` choose first, and "*" last."""
    entries = list(tables.boundary.items())
    names = [
        table.on if isinstance(table.on, list) else [name if table.on is None else table.on] for name, table in entries
    ]
    claims = np.full(len(mesh.boundary), -1)
    for number in sorted(range(len(entries)), key=lambda n: (entries[n][1].where is None, "*" in names[n])):
        name, table = entries[number]
        wanted = np.full(len(claims), "*" in names[number])
        with inside(f"boundary.{plain(name)}" + ("" if table.on is None else ".on")):
            for boundary in names[number]:
                wanted[_faces_named(mesh, boundary, tables.mesh.periodic) if boundary != "*" else []] = True
        if table.where is not None:
            where = scope_of(tables, mesh.dimension).formula(table.where, f"boundary.{plain(name)}.where")
            wanted &= where(list(mesh.face_centres(mesh.boundary).T), 0.0) != 0
        elif "*" not in names[number]:
            for other in np.unique(claims[wanted & (claims >= 0)]):
                rival_name, rival = entries[other]
                if rival.where is None and msgspec.structs.replace(rival, on=table.on) != table:
                    face = mesh.describe_face(mesh.boundary, int((wanted & (claims == other)).argmax()))
                    raise InputError(
                        f"boundary.{plain(name)} and boundary.{plain(rival_name)} both claim {face}. "
                        "Part them with `where`."
                    )
        claims[wanted & (claims < 0)] = number
    return claims


def _faces_named(mesh: Mesh, name: Name, joined: Sequence[tuple[Name, Name]]) -> Ints:
    if str(name) in mesh.names:
        return mesh.names[str(name)]
    if any(str(name) in map(str, pair) for pair in joined):
        raise InputError(f"{quoted(name)} is periodic, so it takes no other condition.")
    hint = suggestion(str(name), sorted(mesh.names), "It has")
    advice = "" if mesh.names else ' Use on = "*" and `where`.'
    raise InputError(f"the mesh has no boundary {quoted(name)}. {hint}{advice}")
