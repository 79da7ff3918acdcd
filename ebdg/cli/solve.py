"""`ebdg solve`"""

import shlex
import sys
from pathlib import Path
from typing import Any

import click

from ebdg.cli.common import reporting, say
from ebdg.errors import plain


@click.command()
@click.argument("case")
@click.option("--output", "-o", type=Path, metavar="DIR", help="The results folder. By default CASE-results, here.")
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Change a key, as in scheme.order=3.")
@click.option("--threads", type=click.IntRange(1, 1024), metavar="N", help="By default, as many as help.")
@click.option("--resume", is_flag=True, help="Go on from the folder's checkpoint.")
@click.option("--overwrite", is_flag=True, help="Replace the folder's results.")
@click.option("--start-from", type=Path, metavar="DIR", help="Take another run's solution as the initial state.")
@reporting
def solve(
    case: str,
    output: Path | None,
    settings: tuple[str, ...],
    threads: int | None,
    resume: bool,
    overwrite: bool,
    start_from: Path | None,
) -> None:
    """Run CASE: a TOML file, or the name of a bundled example."""
    from ebdg.api import Options, run_case
    from ebdg.case.case import Case, parse_setting
    from ebdg.cli.progress import progress_display
    from ebdg.parallel.forming import form_team

    team, folder = form_team(), output or Path(f"{Path(case).stem}-results")
    loaded = team.together(lambda: Case.load(case, dict(map(parse_setting, settings))))
    with progress_display(shown=team.rank == 0) as watcher:
        solution, caught = run_case(loaded, Options(folder, threads, resume, overwrite, start_from), team, watcher)
    if solution:
        say(_outcome(solution.summary))
        picture = folder / "solution.png"
        say(f"Results: {plain(folder)}" + (f"\nPicture: {plain(picture)}" if picture.exists() else ""))
    if caught:
        words = ["ebdg", "solve", case, "--output", str(folder), *(w for s in settings for w in ("--set", s))]
        say(f"To go on: {plain(shlex.join([*words, '--resume']))}")
        sys.exit(128 + caught)


def _outcome(summary: dict[str, Any]) -> str:
    redone = f" ({summary['rejected_steps']:,} redone)" if summary["rejected_steps"] else ""
    effort = f"after {summary['steps']:,} steps{redone} and {summary['seconds']['stepping']:.1f} s"
    if "residual_drop" not in summary:
        lead = {"finished": "Finished", "max_steps": "Reached time.max_steps", "stopped": "Stopped"}[summary["status"]]
        lines = [f"{lead} at t = {summary['time']:.6g}, {effort}."]
    else:
        lead = "Converged" if summary["status"] == "converged" else "Not converged"
        level = f"{summary['residual_drop']:.1e} of its peak"
        stall = f"has stalled at {level}, with {summary['limited_fraction']:.1%} of the cells limited"
        lines = [f"{lead} {effort}: the residual {stall if summary['stalled'] else f'is {level}'}."]
    for name, found in summary.get("coefficients", {}).items():
        lines.append(f"{plain(name)}: lift coefficient {found['lift']:.5f}, drag coefficient {found['drag']:.5f}")
    for name, norms in summary.get("errors", {}).items():
        if norms["l2"] is not None:
            lines.append(f"L2 error of {name}: {norms['l2']:.3e}")
    return "\n".join(lines)
