"""`edit`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from mefisto.pipelines.cli.commands.options import SettingsOption, app, parse_setting_options

Texts = list[str] | None


class _OrderedFlagsCommand(TyperCommand):
    """Keeps the order of the flags, since a move may be sound only after a swap, or before it."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Record the flags in the order given, then parse them as usual."""
        ctx.meta["flags"] = [word.partition("=")[0] for word in args]
        return super().parse_args(ctx, args)


@app.command(
    cls=_OrderedFlagsCommand,
    epilog="Example: mefisto edit plate.toml --move 12=0.4,0.5 -o mesh.npz",
)
def edit(
    context: typer.Context,
    output: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="FILE", help="The mesh to write, an .npz file."),
    ],
    files: Annotated[
        Texts, typer.Argument(help="A case or a mesh file; else a stream on standard input.")
    ] = None,
    move: Annotated[
        Texts, typer.Option(metavar="VERTEX=X,Y", help="Move a vertex; on a curve, it slides.")
    ] = None,
    swap: Annotated[
        Texts, typer.Option(metavar="A,B", help="Swap the diagonal between two vertices.")
    ] = None,
    split: Annotated[Texts, typer.Option(metavar="CELL", help="Cut a cell in four.")] = None,
    settings: SettingsOption = None,
) -> None:
    """Retouch a mesh: in a window, or by --move, --swap and --split."""
    from mefisto.pipelines.workflows.edit import edit_mesh_file, parse_edits

    given = {"--move": move or [], "--swap": swap or [], "--split": split or []}
    flags = [(flag, given[flag].pop(0)) for flag in context.meta["flags"] if given.get(flag)]
    edit_mesh_file(
        files or [], parse_setting_options(settings, None)[0], parse_edits(flags), output
    )
