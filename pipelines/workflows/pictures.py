"""Pictures as files: one that is asked for, or those of a case's `[[plot]]` tables."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Case, Elements, Plots
from mefisto.interfaces.errors import BadInput, about, excerpt, reporting_warnings
from mefisto.interfaces.files import write_atomically
from mefisto.interfaces.protection import remove, require_replaceable
from mefisto.modules.expressions.data import binding
from mefisto.modules.plotting.options import Options, read_plot_options
from mefisto.modules.plotting.scene import Scene
from mefisto.modules.stages.plot import plot, render_picture
from mefisto.pipelines.engine import keys
from mefisto.pipelines.engine.output_folder import PICTURES, make_folder, save_json
from mefisto.pipelines.engine.ownership import is_picture_list, read_picture_list
from mefisto.pipelines.engine.runner import Runner
from mefisto.pipelines.workflows.evaluate_outputs import evaluate_outputs
from mefisto.pipelines.workflows.recovered_products import recover_products

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def build_scene(runner: Runner) -> Scene:
    """Build the scene through which plots reach a runner's products."""
    case = runner.get(Case) if Case.kind in runner.inputs.products else None

    def element(name: str) -> Basis:
        from mefisto.modules.stages.case.read.documents import Catalogue
        from mefisto.modules.stages.case.read.element_files import load_elements
        from mefisto.modules.stages.polbas import polbas

        shelf = Catalogue(Path(case.folder if case else ""))
        return polbas(Elements({"u": load_elements(name, shelf)[:1]}))

    return Scene(recover_products(runner), element, partial(evaluate_outputs, runner), case)


def parse_plot_table(scene: Scene, table: Mapping[str, Any]) -> Options:
    """Parse a `[[plot]]` table into options, and check them against the scene."""
    options = read_plot_options(table, scene.case.outputs.parameters if scene.case else {})
    scene.check(options)
    return options


@contextmanager
def attribute_to_case(runner: Runner) -> Iterator[None]:
    """Put the case's data in force within a block, and attribute errors and warnings to it."""
    inputs = runner.inputs
    with reporting_warnings(inputs.case_name, runner.observer.warn), binding(inputs.functions):
        yield


def draw_to_file(runner: Runner, table: Mapping[str, Any]) -> None:
    """Draw the picture that a table describes, and write it to the table's `file`."""
    scene = build_scene(runner)
    with attribute_to_case(runner):
        options = parse_plot_table(scene, table)
        if scene.case and options.needs_solution:
            runner.origin("results")  # refuses files that do not belong together
        content = render_picture(scene, options)
    with write_atomically(Path(table["file"])) as file:
        file.write(content)


def draw_figure(runner: Runner, table: Mapping[str, Any], axes: "Axes | None" = None) -> "Figure":
    """Draw a picture in a new figure or in `axes`, and save it too if the table has a `file`."""
    if "file" in table:
        draw_to_file(runner, table)
    scene = build_scene(runner)
    with attribute_to_case(runner):
        return plot(scene, parse_plot_table(scene, table), axes)


def parse_plot_tables(runner: Runner) -> list[Options]:
    """Parse the case's `[[plot]]` tables, and check what can be checked before it is solved."""
    scene, planned = build_scene(runner), dict[str, Options]()
    for number, table in enumerate(runner.get(Plots).tables, 1):
        with (
            about(runner.inputs.case_name),
            binding(runner.inputs.functions),
            about(f"[[plot]] {number}"),
        ):
            options = parse_plot_table(scene, table)
            if not options.file:
                raise BadInput('file is missing. Give one, such as file = "stress.png".')
            path = Path(options.file)
            if path.is_absolute() or ".." in path.parts or not options.file.isprintable():
                raise _outside_folder_error(options.file)
            if planned.setdefault(str(path).casefold(), options) is not options:
                raise BadInput(f"an earlier [[plot]] also writes {excerpt(options.file)}.")
    return list(planned.values())


def require_replaceable_pictures(runner: Runner, folder: Path) -> None:
    """Raise BadInput if one of the case's pictures would replace a file of the user's."""
    listed = read_picture_list(folder / PICTURES)
    require_replaceable(folder / PICTURES, is_picture_list)
    for options in parse_plot_tables(runner):
        require_replaceable(folder / options.file, partial(_is_as_drawn, listed.get(options.file)))


def remove_outdated(runner: Runner, folder: Path, *, reuse: bool = True) -> None:
    """Delete the case's pictures that no longer show its results, as `pictures.json` tells."""
    listed = read_picture_list(folder / PICTURES)
    for options in parse_plot_tables(runner):
        path, digests = folder / options.file, listed.get(options.file)
        # An element's file may have changed, and is in no recipe.
        may_stay = reuse and not options.element
        is_current = may_stay and digests and digests[0] == _recipe(runner, options)
        if not is_current and _is_within(path, folder):
            remove(path, partial(_is_as_drawn, digests))


def draw_tables(runner: Runner, folder: Path) -> None:
    """Draw those of the case's pictures that the folder lacks, and list them in `pictures.json`.

    Earlier pictures stay listed while they exist, so that a later run still knows them as ours.
    """
    scene, listing = build_scene(runner), folder / PICTURES
    listed = read_picture_list(listing)
    listed = {file: digests for file, digests in listed.items() if os.path.isfile(folder / file)}
    make_folder(folder)
    for number, options in enumerate(parse_plot_tables(runner), 1):
        path = folder / options.file
        with attribute_to_case(runner), about(f"[[plot]] {number}"):
            if not _is_within(path, folder):
                raise _outside_folder_error(options.file)
            if os.path.isfile(path) and _is_as_drawn(listed.get(options.file), path):
                continue
            with runner.observer.working("plot"):
                content = render_picture(scene, options)
            # Listed before it is written, so that no interruption leaves a picture unlisted.
            listed[options.file] = [_recipe(runner, options), hashlib.sha256(content).hexdigest()]
            save_json(listed, listing, is_picture_list)
            make_folder(path.parent)
            with write_atomically(path, partial(_is_as_drawn, None)) as file:
                file.write(content)
    save_json(listed, listing, is_picture_list)  # Make needs it to be newer than the pictures


def _is_as_drawn(digests: list[str] | None, path: Path) -> bool:
    """Tell whether a picture still has the content that `pictures.json` lists for it."""
    return digests is not None and digests[1] == keys.file_digest(path)


def _is_within(path: Path, folder: Path) -> bool:
    """Tell whether a file lies inside a folder, once symbolic links are followed."""
    return Path(os.path.realpath(path.parent)).is_relative_to(os.path.realpath(folder))


def _recipe(runner: Runner, options: Options) -> str:
    """Digest all that a picture is drawn from."""
    sections = [
        artifact.origin.key
        for kind, artifact in runner.inputs.sections.items()
        if kind != "case.plots"
    ]
    products = ["mesh", "solution"] if options.needs_solution else ["mesh"]
    sources = [repr(options), *sections, *(runner.key(kind) for kind in products)]
    return keys.compute_recipe("plot", sources)


def _outside_folder_error(file: str) -> BadInput:
    """Build the error for a picture that would be written outside the output folder."""
    return BadInput(
        f"file must be a name within the output folder, and {excerpt(file)} is not. To write "
        "elsewhere, use `mefisto plot -o`."
    )
