"""What this machine offers: instruction sets, cores and memory."""

import os
from collections.abc import Iterable
from pathlib import Path

from ebdg._core import kernel
from ebdg.discretization.reference import Reference
from ebdg.errors import InputError, quoted, suggestion
from ebdg.mesh.mesh import Mesh
from ebdg.parallel.team import Team
from ebdg.state.problem import Problem

MOST_THREADS = 1024
_DOFS_PER_THREAD = 2000  # with fewer, waking a thread costs more than it saves


def instruction_set() -> str:
    wanted = os.environ.get("EBDG_KERNEL") or kernel.instruction_sets[0]
    if wanted not in kernel.instruction_sets:
        choices = suggestion(wanted, kernel.instruction_sets, "This processor runs")
        raise InputError(f"EBDG_KERNEL: there is no {quoted(wanted)} kernel here. {choices}")
    return wanted


def allowed_cores() -> frozenset[int]:
    return frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


def thread_count(wanted: int | None, team: Team, dofs: int) -> int:
    """By default, the cores that this process may use, shared with the other ranks that may use them."""
    if wanted is None:
        setting = os.environ.get("OMP_NUM_THREADS", "")
        cores = int(setting) if setting.isdigit() else len(allowed_cores()) // team.ranks_on_my_cores
        wanted = min(cores, dofs // team.size // _DOFS_PER_THREAD)
    return max(1, min(wanted, MOST_THREADS)) if kernel.threaded else 1


def memory_size() -> int:
    """The machine's memory, or its container's."""
    size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for limit in map(Path, ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if os.access(limit, os.R_OK) and (text := limit.read_text().strip()).isdigit():
            size = min(size, int(text))
    return size


def require_memory(blocks: Iterable[tuple[Reference, int]], team: Team) -> None:
    """Refuses a run that cannot fit. It takes each reference with its count of cells, and errs on the low side."""
    needed, cells = 0.0, 0
    for reference, count in blocks:
        state = 8 * (reference.points.shape[1] + 2)
        solver = state * (3 * reference.size + 2 * len(reference.operators(0).face_points))
        needed += count * (300 + state * reference.size + solver * team.ranks_here / team.size)
        cells += count
    if needed > memory_size():
        raise InputError(
            f"{cells:,} cells at this order need at least {needed / 2**30:,.1f} GiB of memory, and this machine has "
            f"{memory_size() / 2**30:,.1f} GiB. Use fewer cells, a lower order or more machines."
        )


def require_room(problem: Problem, team: Team, mesh: Mesh) -> None:
    require_memory(zip(problem.references(mesh), map(len, mesh.blocks), strict=True), team)
