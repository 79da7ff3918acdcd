"""Chooses a run's team: this process alone, or the MPI ranks that a launcher started."""

from importlib.util import find_spec

from ebdg.errors import InputError
from ebdg.parallel.launcher import launched
from ebdg.parallel.team import Team


def form_team() -> Team:
    size = launched().size or 1
    if size == 1:
        return Team()
    if missing := [name for name in ("mpi4py", "pymetis") if find_spec(name) is None]:
        raise InputError(
            f"started as {size} processes, but {' and '.join(missing)} cannot be found, so they would be {size} "
            "separate runs in one folder. Install ebdg's `mpi` extra: pip install '.[mpi]'"
        )
    try:
        from ebdg.parallel.mpi_team import MpiTeam

        team = MpiTeam()
    except (ImportError, RuntimeError) as error:
        raise InputError(f"started as {size} processes, but mpi4py cannot load an MPI library: {error}") from None
    if team.size != size:
        raise InputError(f"started as {size} processes, but MPI sees {team.size}. Use the mpiexec of mpi4py's library.")
    return team
