"""The program that commands add themselves to, and the options that they share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mefisto import __version__

app = typer.Typer(
    help="Finite elements for linear problems of order 2 and 4 in two dimensions.\n\n"
    "To begin: mefisto example cantilever > beam.toml && mefisto run beam.toml",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

FilesArgument = Annotated[
    list[str] | None,
    typer.Argument(
        help="A case file and interface files, in any order; else a stream on standard input."
    ),
]
SettingsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a parameter, or a dotted key such as mesh.size."
    ),
]
MethodOption = Annotated[
    str | None,
    typer.Option(
        "--method",
        metavar="NAME",
        help="The method of solution: a name, ./file.py or 'exec:./program'.",
    ),
]
ModeOption = Annotated[int | None, typer.Option(metavar="N", help="One mode, counted from 1.")]
HertzOption = Annotated[float | None, typer.Option(metavar="F", help="One of the frequencies.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]
KeepFactorOption = Annotated[
    bool, typer.Option("--keep-factor", help="Store or pipe the factor too.")
]
OutputOption = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="FILE", help="Write the product; to a .json file, its summary."
    ),
]


def parse_setting_options(
    texts: list[str] | None, method: str | None
) -> tuple[dict[str, Any], str | None]:
    """Parse `--set` and `--method` into the settings and the plug-in, if there is one."""
    from mefisto.pipelines.engine.settings import apply_method_option, parse_settings

    return apply_method_option(parse_settings(texts or []), method)


def _print_version(asked: bool) -> None:
    """Print the version and exit, if `--version` was given."""
    if asked:
        print(f"mefisto {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass
