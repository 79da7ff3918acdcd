"""What the world outside asks of a run: to stop, or to write a checkpoint. The ranks learn of it with each survey."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class Requests:
    def __init__(self, checkpoint_seconds: float) -> None:
        self._checkpoint_seconds, self._last_checkpoint, self._signal = checkpoint_seconds, perf_counter(), 0

    def pending(self) -> list[int]:
        """The number of a signal that was caught, or 0; and whether a checkpoint is due."""
        return [self._signal, perf_counter() - self._last_checkpoint >= self._checkpoint_seconds]

    def note_checkpoint(self) -> None:
        self._last_checkpoint = perf_counter()

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Ctrl-C and SIGTERM only ask the run to stop."""

        def note(number: int, _: object) -> None:
            self._signal = number

        caught = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, note) for number in caught}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
