"""Shows a run's progress: a bar on a terminal, and plain lines elsewhere."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic

from ebdg.cli.common import say
from ebdg.run.status import Status


class _Throttle:
    """Passes a status on now and then, in words, with the time left at the pace so far."""

    def __init__(self, show: Callable[[float, str], None], seconds: float, slowing: float = 1) -> None:
        self.show, self.seconds, self.slowing = show, seconds, slowing
        self.first: tuple[float, float] | None = None
        self.due = 0.0

    def __call__(self, status: Status) -> None:
        now = monotonic()
        self.first = self.first or (now, status.done)
        if now < self.due and status.done < 1:
            return
        self.due, self.seconds = now + self.seconds, min(60, self.seconds * self.slowing)
        gained = status.done - self.first[1]
        pace = (now - self.first[0]) / gained if gained > 0 else None
        left = "?" if pace is None else timedelta(seconds=round(min(1e8, pace * (1 - status.done))))
        where = f"residual {status.residual_drop:.1e}" if status.time is None else f"t {status.time:.4g}"
        self.show(
            status.done,
            f"step {status.steps:,}  {where}  dt {status.dt:.2e}  limited {status.limited_fraction:.1%}  left {left}",
        )


@contextmanager
def progress_display(shown: bool) -> Iterator[Callable[[Status], None] | None]:
    if not shown:
        yield None
    elif not sys.stderr.isatty():
        yield _Throttle(lambda done, words: say(f"{done:4.0%}  {words}"), seconds=2, slowing=1.2)
    else:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

        columns = BarColumn(bar_width=None), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=Console(stderr=True), auto_refresh=False, transient=True, expand=True) as bar:
            task = bar.add_task("setting up", total=1)
            yield _Throttle(lambda done, words: bar.update(task, completed=done, description=words, refresh=True), 0.2)
