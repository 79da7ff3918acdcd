"""`ebdg plot`"""

from pathlib import Path

import click

from ebdg.cli.common import numbers_in, reporting
from ebdg.errors import plain


@click.command()
@click.argument("folder", metavar="DIR", type=Path)
@click.option(
    "--field", metavar="NAME", help="rho, u, v, w, p, mach, entropy, epsilon, level, schlieren, mesh or residual."
)
@click.option("--output", "-o", type=Path, metavar="FILE", help="By default DIR/plot-NAME.png. Or .pdf, .svg or .jpg.")
@click.option("--mesh", is_flag=True, help="Draw the cells over the field.")
@click.option("--slice", "slice_at", metavar="z=0.5", help="The plane on which a 3D solution is drawn.")
@click.option("--view", metavar="L,R,B,T", help="The left, right, bottom and top of the picture.")
@reporting
def plot(
    folder: Path, field: str | None, output: Path | None, mesh: bool, slice_at: str | None, view: str | None
) -> None:
    """Draw the solution in DIR, and print the picture's path."""
    from ebdg.output.solution import checkpoint_in, load

    file = output or checkpoint_in(folder).parent / f"plot-{field or 'solution'}.png"
    load(folder).plot(field, file, mesh=mesh, slice=slice_at, view=numbers_in(view, "--view") if view else None)
    click.echo(plain(file))
