"""`plot`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mefisto.interfaces.errors import BadInput
from mefisto.pipelines.cli import display
from mefisto.pipelines.cli.commands.options import (
    FilesArgument,
    MethodOption,
    SettingsOption,
    app,
    parse_setting_options,
)


def _option(metavar: str, meaning: str, *names: str) -> Any:
    """Declare the option for one key of a `[[plot]]`."""
    return typer.Option(*names, metavar=metavar, help=meaning)


Text = str | None
_KINDS = (
    "mesh, isovalues (default), surface, sections, line, deformed, vectors, history, "
    "convergence, matrix or basis."
)


@app.command(epilog="Example: mefisto plot beam.toml --kind deformed --value mises -o beam.png")
def plot(
    files: FilesArgument = None,
    file: Annotated[
        Text, _option("FILE", "A .png, .svg, .pdf or .gif.", "-o", "--output", "--file")
    ] = None,
    kind: Annotated[Text, _option("NAME", _KINDS)] = None,
    value: Annotated[Text, _option("EXPRESSION", "What to show; by default the unknown.")] = None,
    case: Annotated[Text, _option("NAME", "The load case; by default the first.")] = None,
    mode: Annotated[Text, _option("N", "The mode; by default the first.")] = None,
    hertz: Annotated[Text, _option("F", "The frequency; by default the first.")] = None,
    time: Annotated[Text, _option("T", "The time; by default the last.")] = None,
    phase: Annotated[Text, _option("DEGREES", "The instant within a cycle.")] = None,
    frames: Annotated[Text, _option("N", "How many frames a .gif has.")] = None,
    at: Annotated[Text, _option("X,Y", "The point whose value a history follows.")] = None,
    levels: Annotated[Text, _option("N|A,B,...", "How many bands, or their limits.")] = None,
    limits: Annotated[Text, _option("LOW,HIGH", "The ends of the colour bar.", "--range")] = None,
    window: Annotated[Text, _option("X0,Y0,X1,Y1", "Show only this part of the domain.")] = None,
    cells: Annotated[bool | None, typer.Option(help="Draw the cells' sides.")] = None,
    view: Annotated[Text, _option("AZIMUTH,ELEVATION", "Where the eye is, in degrees.")] = None,
    along: Annotated[Text, _option("x|y|both", "The direction of the sections.")] = None,
    cuts: Annotated[Text, _option("N", "How many sections.")] = None,
    start: Annotated[Text, _option("X,Y", "Where a line starts.", "--from")] = None,
    to: Annotated[Text, _option("X,Y", "Where it ends.")] = None,
    on: Annotated[list[str] | None, _option("GROUP", "The edges that a line follows.")] = None,
    vector: Annotated[Text, _option("NAME|X,Y", "A vector, or two expressions.")] = None,
    scale: Annotated[Text, _option("FACTOR", "The magnification of displacements.")] = None,
    streamlines: Annotated[bool | None, typer.Option(help="Draw streamlines.")] = None,
    numbers: Annotated[bool, typer.Option("--numbers", help="Number vertices and cells.")] = False,
    points: Annotated[bool, typer.Option("--points", help="Number interpolation points.")] = False,
    element: Annotated[Text, _option("NAME|FILE", "The element, instead of the case's.")] = None,
    title: Annotated[Text, _option("TEXT", "The heading.")] = None,
    dpi: Annotated[Text, _option("N", "Pixels to the inch.")] = None,
    settings: SettingsOption = None,
    method: MethodOption = None,
    into: Annotated[
        Path | None, _option("FOLDER", "Draw the case's [[plot]] tables there.")
    ] = None,
) -> None:
    """Draw a picture of a model or of its solution."""
    from mefisto.interfaces.files import require_parent_folder
    from mefisto.modules.plotting.options import read_plot_options
    from mefisto.pipelines.engine.inputs import Inputs
    from mefisto.pipelines.engine.runner import Runner
    from mefisto.pipelines.workflows import pictures
    from mefisto.pipelines.workflows.open_case import open_case

    lists = {"levels": levels, "range": limits, "window": window, "view": view, "from": start}
    lists |= {"to": to, "vector": vector, "at": at}
    table = {"file": file, "kind": kind, "value": value, "case": case, "cells": cells, "on": on}
    table |= {"along": along, "cuts": cuts, "scale": scale, "streamlines": streamlines, "dpi": dpi}
    table |= {"mode": mode, "hertz": hertz, "time": time, "phase": phase, "frames": frames}
    table |= {"numbers": numbers or None, "points": points or None, "title": title}
    table |= {key: _split_list(text) for key, text in lists.items() if text is not None}
    table |= {"element": element and _resolve_element_path(element)}
    table = {key: entry for key, entry in table.items() if entry is not None}
    if bool(table) if into else not file:
        raise BadInput("give either -o FILE for one picture, or --into FOLDER for the case's own.")
    if file:  # a slip in its name is told before anything is solved
        read_plot_options({"file": file}, {})
        require_parent_folder(Path(file))
    if element and not files:
        pictures.draw_to_file(Runner(Inputs()), {"kind": "basis"} | table)
        return
    values, plugin = parse_setting_options(settings, method)
    alone = kind == "mesh"
    with open_case(
        files or [], values, plugin, display.terminal_observer(), mesh_alone=alone
    ) as runner:
        if into:
            pictures.require_replaceable_pictures(runner, into)
            pictures.remove_outdated(runner, into)
            pictures.draw_tables(runner, into)
        else:
            pictures.draw_to_file(runner, table)


def _split_list(text: str) -> str | list[str]:
    """Split `a,b` or `[a, b]` at the commas outside round brackets. One item stays a text."""
    items, depth = [""], 0
    for letter in text.strip().removeprefix("[").removesuffix("]"):
        depth += (letter == "(") - (letter == ")")
        if letter == "," and not depth:
            items.append("")
        else:
            items[-1] += letter
    items = [item.strip(" \"'") for item in items]
    return items if len(items) > 1 else items[0]


def _resolve_element_path(name: str) -> str:
    """Make an element file's path absolute, and leave a catalogue name as it is.

    On the command line, a path starts from the working folder and not from the case's.
    """
    return str(Path(name).absolute()) if Path(name).is_file() else name
