"""What the input decks of Abaqus and Nastran share: included files, and curvilinear coordinates."""

import re
from pathlib import Path

import numpy as np

from ebdg.arrays import Floats
from ebdg.errors import InputError, inside, plain, position
from ebdg.files import decode, read_bytes


def text_with_includes(path: Path, statement: re.Pattern[str], outer: tuple[Path, ...] = ()) -> str:
    """The statement's first group is a file's name, from the folder of the main file or of the one that names it."""
    if path.resolve() in map(Path.resolve, outer):
        raise InputError("includes itself.")

    def included(found: re.Match[str]) -> str:
        name = "".join(line.strip() for line in found[1].split("\n")).strip("\"'")
        with inside(plain(name)):
            choices = [file.parent / name.replace("\\", "/").replace("\0", "") for file in (*outer[:1], path)]
            return text_with_includes(next(filter(Path.is_file, choices), choices[0]), statement, (*outer, path))

    return statement.sub(included, decode(read_bytes(path)))


def cartesian(points: Floats, system: str) -> Floats:
    """From the system "R", which is Cartesian, "C" (r, theta, z) or "S" (r, theta from the z axis, phi), in degrees."""
    radius, theta, phi = points[:, 0], np.radians(points[:, 1]), np.radians(points[:, 2])
    if system == "C":
        return np.column_stack([radius * np.cos(theta), radius * np.sin(theta), points[:, 2]])
    if system == "S":
        ring = radius * np.sin(theta)
        return np.column_stack([ring * np.cos(phi), ring * np.sin(phi), radius * np.cos(theta)])
    return points


def axes_through(origin: Floats, on_first: Floats, in_plane: Floats) -> Floats:
    """Three unit rows: toward the first point, toward the second at right angles to that, and normal to both."""
    first = on_first - origin
    third = np.cross(first, in_plane - origin)
    if not np.linalg.norm(third) > 0:
        raise InputError(f"the three points of the coordinate system at {position(origin)} lie on one line.")
    axes = np.array([first, np.cross(third, first), third])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
