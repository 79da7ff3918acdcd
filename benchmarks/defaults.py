"""What the damping and the flux `auto` add to the cost of the paper's scheme."""

from collections.abc import Callable, Iterator

from benchmarks.measure import SIZES, Settings, best, print_table, solve, stage_time, wave

SCHEMES: list[Settings] = [{"scheme.damping": False, "scheme.flux": "rusanov"}, {"scheme.flux": "rusanov"}, {}]


def report(rounds: int) -> None:
    print_table(("Case", "The paper's scheme", "With damping", "With damping and `auto`"), _rows(rounds))


def _rows(rounds: int) -> Iterator[tuple[str, ...]]:
    for shape in list(SIZES)[:4]:
        case = wave(shape, 2, steps=12)
        papers, *others = best(rounds, *(stage_time({**case, **scheme}) for scheme in SCHEMES))
        yield f"Smooth wave, {shape}, p = 2", f"{papers:.1f} ns", *(f"{time / papers - 1:+.0%}" for time in others)
    papers, *others = best(rounds, *map(_double_mach, SCHEMES))
    yield "Double Mach reflection", f"{papers:.1f} s", *(f"{time / papers - 1:+.0%}" for time in others)


def _double_mach(scheme: Settings) -> Callable[[], float]:
    return lambda: solve("double-mach", {"time.end": 0.2, **scheme}).summary["seconds"]["stepping"]
