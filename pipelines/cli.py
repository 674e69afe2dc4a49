"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from mefisto import __version__
from mefisto.interfaces.errors import BadInput, MefistoError
from mefisto.pipelines import display
from mefisto.pipelines.graph import REFINE, STAGES, Stage

app = typer.Typer(
    help="Finite elements for linear problems of order 2 and 4 in two dimensions.\n\n"
    "To begin: mefisto example cantilever > beam.toml && mefisto run beam.toml",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

Files = Annotated[
    list[str] | None,
    typer.Argument(
        help="A case file and interface files, in any order; else a stream on standard input."
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a parameter, or a dotted key such as mesh.size."
    ),
]
Method = Annotated[
    str | None,
    typer.Option(
        "--method",
        metavar="NAME",
        help="The method of solution: a name, ./file.py or 'exec:./program'.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]
KeepFactor = Annotated[bool, typer.Option("--keep-factor", help="Store or pipe the factor too.")]
Output = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="FILE", help="Write the product; to a .json file, its summary."
    ),
]


def _settings(texts: list[str] | None, method: str | None) -> tuple[dict[str, Any], str | None]:
    from mefisto.pipelines.settings import parsed, with_method

    return with_method(parsed(texts or []), method)


def _print_version(asked: bool) -> None:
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


@app.command(epilog="Example: mefisto run beam.toml --set mesh.subdivide=2 --json")
def run(
    case: Annotated[Path, typer.Argument(help="The case file.")],
    settings: Settings = None,
    method: Method = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="The output folder, instead of CASE.out.")
    ] = None,
    as_json: Json = False,
    force: Annotated[bool, typer.Option("--force", help="Reuse nothing.")] = False,
    keep_factor: KeepFactor = False,
) -> None:
    """Run every stage of a case, and print its outputs."""
    from mefisto.pipelines.whole import Request, run_case

    request = Request(*_settings(settings, method), out, force, keep_factor)
    runner, results = run_case(case, request, display.observer())
    display.show_product(runner.value("results"), results, as_json=as_json)
    display.require_passed(runner.inputs.case_name, runner.value("results").failures())


@app.command(epilog="Example: mefisto example cantilever > beam.toml")
def example(
    name: Annotated[str | None, typer.Argument(help="The example to print.")] = None,
) -> None:
    """List the examples, or print one."""
    from mefisto.pipelines import describing

    if name:
        print(describing.example(name), end="")
        return
    for each, text in describing.examples().items():
        print(f"{each:20} {text.splitlines()[0].lstrip('# ')}")


@app.command(epilog="Example: mefisto show beam.out/mesh.npz")
def show(
    file: Annotated[Path, typer.Argument(help="An interface file.")],
    as_json: Json = False,
    equation: Annotated[
        int | None, typer.Option(metavar="N", help="Of a numbering: say what this equation is.")
    ] = None,
) -> None:
    """Describe an interface file: its kind, its sizes and where it came from."""
    import json

    from mefisto.pipelines import describing

    if equation is not None:
        text = describing.equation(file, equation)
        print(json.dumps({"equation": equation, "is": text}) if as_json else text)
    elif as_json:
        print(json.dumps(describing.description(file)))
    else:
        display.show_facts(describing.description(file))


@app.command(epilog="Example: mefisto makefile a.toml b.toml > cases.mk && make -f cases.mk -j2")
def makefile(
    cases: Annotated[list[Path], typer.Argument(help="Case files.")],
    settings: Settings = None,
    method: Method = None,
    keep_factor: KeepFactor = False,
) -> None:
    """Print a Makefile that runs the stages of these cases."""
    from mefisto.pipelines.makefile import makefile

    values, plugin = _settings(settings, method)
    options = [f"--set={each}" for each in settings or []]
    options += [f"--method={values['solver.method']}"] if method else []
    print(makefile(cases, options, plugin, keep_factor), end="")


@app.command("case", epilog="Example: mefisto case beam.toml -o case.npz")
def case_stage(
    files: Files = None,
    settings: Settings = None,
    method: Method = None,
    output: Output = None,
    as_json: Json = False,
    sections: Annotated[
        bool, typer.Option("--sections", help="For Make: write each changed section beside FILE.")
    ] = False,
) -> None:
    """Check a case, and part it into the sections that the stages read."""
    if not sections:
        _run_stage(None, files, settings, method, output, as_json, keep_factor=False)
        return
    from mefisto.pipelines import folder, inputs, makefile, runner

    given = inputs.gather(files or [], _settings(settings, method)[0])
    if output is None or "case" not in given.products:
        raise BadInput("--sections needs a case file and -o FILE.")
    runner.Runner(given, display.observer())  # which tells the case's warnings
    makefile.write_sections(given, output)
    folder.save(given.products["case"].value, output)


def _run_stage(
    stage: Stage | None,
    files: list[str] | None,
    settings: list[str] | None,
    method: str | None,
    output: Path | None,
    as_json: bool,
    keep_factor: bool,
) -> None:
    from mefisto.pipelines.piping import Destination, passing_on_failure, run_stage

    destination = Destination(output, as_json)
    with passing_on_failure(destination):
        values, plugin = _settings(settings, method)
    run_stage(stage, files or [], values, plugin, keep_factor, destination)


def _add_stage(stage: Stage) -> None:
    @app.command(
        stage.name, help=stage.purpose, epilog=f"Example: mefisto {stage.name} beam.toml --json"
    )
    def command(
        files: Files = None,
        settings: Settings = None,
        method: Method = None,
        output: Output = None,
        as_json: Json = False,
        keep_factor: KeepFactor = False,
    ) -> None:
        _run_stage(stage, files, settings, method, output, as_json, keep_factor)


for _stage in (*STAGES[:2], REFINE, *STAGES[2:]):
    _add_stage(_stage)


def main() -> None:
    """End with a status and, for a fault, a sentence. MEFISTO_DEBUG=1 gives the traceback instead."""
    status = 0
    try:
        try:
            app(prog_name="mefisto")
        except SystemExit as ending:
            status = ending.code if isinstance(ending.code, int) else int(ending.code is not None)
        finally:
            sys.stdout.flush()
    except (Exception, KeyboardInterrupt) as fault:
        if os.environ.get("MEFISTO_DEBUG"):
            raise
        status = display.status_of(fault)
        if message := _message(fault):
            display.tell(message)
    sys.stderr.flush()
    os._exit(
        status
    )  # everything is written, and unloading the compiler takes as long as a small run


def _message(fault: BaseException) -> str:
    if isinstance(fault, MefistoError):
        return str(fault)
    if isinstance(fault, KeyboardInterrupt | BrokenPipeError):
        return ""
    if isinstance(fault, MemoryError):
        return (
            "mefisto: out of memory. Use a coarser mesh, or a method that keeps its factor on disk."
        )
    if isinstance(fault, OSError):
        return f"mefisto: {fault}."
    return (
        f"mefisto: an internal fault, which is not the case's: {type(fault).__name__}: {str(fault)[:300]}. "
        "Run again with MEFISTO_DEBUG=1 to see where."
    )
