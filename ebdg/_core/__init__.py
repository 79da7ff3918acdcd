"""The compiled flux, residual and limiter loops. Arrays in, arrays out; nothing here imports the rest of ebdg."""

from importlib import import_module
from types import ModuleType

from ebdg._core import openmp  # noqa: F401  (it must load the runtime before any compiled module does)


def load_worker(instructions: str, dimension: int) -> ModuleType:
    """The build of worker.pyx for one of `kernel.instruction_sets`. Its `lanes` is the size of a batch."""
    return import_module(f"{__name__}.worker_{instructions}_{dimension}d")
