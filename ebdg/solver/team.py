"""The processes that share a run. A serial run is a team of one, and never imports MPI."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, TypeVar

from ebdg.arrays import Floats
from ebdg.errors import InputError, RunError
from ebdg.launcher import launched

T = TypeVar("T")


class Team:
    """Every method is collective. This class is the team of one."""

    rank, size, ranks_here, ranks_on_my_cores = 0, 1, 1, 1

    def gather_numbers(self, numbers: Floats) -> Floats:
        """Every rank's numbers, as [rank, number], on every rank."""
        return numbers[None]

    def gather_all(self, value: T) -> list[T]:
        return [value]

    def broadcast(self, value: T) -> T:
        return value

    def deal(self, make: Callable[[int], T]) -> T:
        """The first rank makes each rank's value, one at a time."""
        return make(0)

    def collect(self, value: T, take: Callable[[T], None]) -> None:
        """The first rank takes each rank's value, one at a time."""
        take(value)

    def start_exchange(self, messages: Sequence[tuple[int, Floats, Floats]]) -> Callable[[], object]:
        """Sends and receives a buffer for each rank listed. Returns the function that waits for those received.

        What is sent must stay as it is until the next `gather_numbers`.
        """
        return lambda: None

    @contextmanager
    def aborting(self) -> Iterator[None]:
        """Makes an error that the other ranks have not been told of end them too."""
        yield

    def together(self, action: Callable[[], T]) -> T:
        """Every rank acts. If any fails, all raise the same error."""
        result: Any = None
        failure: Exception | None = None
        try:
            result = action()
        except (InputError, RunError) as error:
            failure = error
        except MemoryError:
            failure = RunError("the machine ran out of memory.")
        if failures := [error for error in self.gather_all(failure) if error]:
            raise failures[0]
        return result

    def first(self, action: Callable[[], T]) -> T:
        """Only the first rank acts, and the others get None. If it fails, all raise its error."""
        return self.together(action if self.rank == 0 else lambda: None)  # type: ignore[return-value]

    def from_first(self, action: Callable[[], T]) -> T:
        """As `first`, but every rank gets the result."""
        return self.broadcast(self.first(action))


def form_team() -> Team:
    size, _ = launched()
    if size == 1:
        return Team()
    if missing := [name for name in ("mpi4py", "pymetis") if find_spec(name) is None]:
        raise InputError(
            f"started as {size} processes, but {' and '.join(missing)} cannot be found, so they would be {size} "
            "separate runs in one folder. Install ebdg's `mpi` extra: pip install '.[mpi]'"
        )
    try:
        from ebdg.solver.mpi_team import MpiTeam

        team = MpiTeam()
    except (ImportError, RuntimeError) as error:
        raise InputError(f"started as {size} processes, but mpi4py cannot load an MPI library: {error}") from None
    if team.size != size:
        raise InputError(f"started as {size} processes, but MPI sees {team.size}. Use the mpiexec of mpi4py's library.")
    return team
