"""What a resumed run must have in common with the run that wrote its checkpoint."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from ebdg.case.domain import mesh_path
from ebdg.case.schema import Tables
from ebdg.errors import InputError, plain, quoted

_FIXED_ON_RESUMING = ("define", "mesh", "gas", "scheme", "initial", "boundary", "adapt")


def identity_of(tables: Tables, folder: Path) -> dict[str, Any]:
    """By dotted key, what a resumed run must share with its checkpoint. A mesh file counts by its content."""
    data = json.loads(msgspec.json.encode(tables, enc_hook=lambda _: "a Python function"))
    identity: dict[str, Any] = {}
    for name in _FIXED_ON_RESUMING:
        identity |= _flattened(data[name], name)
    if tables.mesh.file is not None:
        del identity["mesh.file"]
        with suppress(OSError), mesh_path(tables.mesh.file, folder).open("rb") as file:
            identity["mesh.file"] = "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()
    identity["boundary"] = list(tables.boundary)  # their order decides between tables with `where`
    return identity


def require_same(stored: Mapping[str, Any], current: Mapping[str, Any]) -> None:
    """The mesh file need not be there any more. Keys that one of the two lacks are those of other releases."""
    for key in sorted(stored.keys() & current.keys(), key=lambda key: key != "boundary"):
        if stored[key] != current[key]:
            now, then = quoted(current[key]), quoted(stored[key])
            change = "has changed since" if key == "mesh.file" else f"is {now}, but was {then} in"
            raise InputError(
                f"{plain(key)}: {change} the run to resume. Only [time], [output], [exact] and [reference] may "
                "differ; to change more, use --start-from."
            )


def _flattened(value: Any, path: str) -> dict[str, Any]:
    if not isinstance(value, dict) or path == "scheme.elements":
        return {path: value}
    return {key: entry for name, inner in value.items() for key, entry in _flattened(inner, f"{path}.{name}").items()}
