"""What a command is given: a case, interface files and streams, and settings on top of them."""

import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mefisto.interfaces.case.sections import Case
from mefisto.interfaces.container.codec import content_key, decode
from mefisto.interfaces.container.kinds import find_product_class
from mefisto.interfaces.container.record import Origin
from mefisto.interfaces.container.stream import read_stream
from mefisto.interfaces.errors import BadInput, about, collecting_warnings
from mefisto.interfaces.files import read_text
from mefisto.interfaces.protection import protect
from mefisto.pipelines.engine.artifact import SOLVER_SECTIONS, Artifact
from mefisto.pipelines.engine.inputs import Inputs, wrap_case
from mefisto.pipelines.engine.output_folder import OutputFolder, default_output_folder
from mefisto.pipelines.engine.protect_inputs import protect_named_files
from mefisto.pipelines.engine.store import Store

if TYPE_CHECKING:
    from mefisto.modules.expressions.tree import Expr
    from mefisto.modules.stages.case.build.data import UpstreamCase

MESH_SECTIONS = ("case.geometry", "case.refinement")


def build_case(
    document: dict[str, Any],
    folder: Path,
    name: str,
    settings: Mapping[str, Any],
    earlier: Case | None = None,
    home: Store | None = None,
    given: Mapping[str, "Expr"] = {},
    waiting: tuple[str, ...] = (),
) -> Artifact:
    """Run the case stage on a parsed case file, with the settings applied.

    `earlier` supplies the texts and data that a stored case has already read. `home` is the store
    that keeps the upstream cases that feed this one. `given` holds the names that Python supplies.
    `waiting` lists the cases that this one feeds.
    """
    from mefisto.modules.stages.case import case
    from mefisto.modules.stages.case.read.documents import (
        apply_settings,
        require_added_parameters_used,
    )

    @cache
    def feed(path: Path) -> "UpstreamCase":
        from mefisto.pipelines.workflows.upstream import solve_upstream

        folder = OutputFolder(default_output_folder(Path(name)), reuse=True) if name else None
        return solve_upstream(path, home or folder, _read_upstream, waiting)

    texts, data = (earlier.texts, earlier.data) if earlier else ({}, None)
    with about(name), collecting_warnings() as warnings:
        protect_named_files(document, folder)
        changed = apply_settings(document, settings)
        protect_named_files(changed, folder)
        value = case(
            changed,
            Path(os.path.abspath(folder)),
            texts,
            data,
            feed,
            given,
        )
        require_added_parameters_used(document, changed, value.texts.values())
    return Artifact.from_value(
        value, name, Origin(content_key(value), case=name, warnings=tuple(warnings))
    )


def _read_upstream(path: Path, store: Store, waiting: tuple[str, ...]) -> Inputs:
    """Read a case that feeds those that are `waiting`."""
    case = build_case(read_document(path), path.parent, str(path), {}, None, store, {}, waiting)
    return wrap_case(case)


def read_document(path: Path) -> dict[str, Any]:
    """Read and parse a TOML file, and protect it from being overwritten."""
    from mefisto.modules.stages.case.read.documents import parse_toml

    text = read_text(path)
    protect(path)
    with about(str(path)):
        return parse_toml(text)


def gather_inputs(
    arguments: Sequence[str],
    settings: Mapping[str, Any],
    *,
    mesh_alone: bool = False,
    as_part: bool = False,
    home: Store | None = None,
    given: Mapping[str, "Expr"] = {},
) -> Inputs:
    """Read a command's arguments (a case, interface files, streams), and apply the settings.

    With no argument, or for "-", standard input is read. `mesh_alone` lets a mesh stand for a case.
    `as_part` reads a case in order to condense it.
    """
    inputs, files = Inputs(), list[Path]()
    for argument in arguments or ["-"]:
        if (members := _read_products(argument)) is None:
            files.append(Path(argument))
        for artifact in members or ():
            inputs.add(artifact)
    stored = inputs.products.get("case")
    if len(files) + bool(stored) > 1:
        names = [*map(str, files), *([stored.name] if stored else [])]
        raise BadInput(f"{names[0]} and {names[1]} are two cases: give one.")
    if stored:
        case: Case = stored.value
        source = (case.tables(), Path(case.folder), stored.origin.case or stored.name)
    elif files and not (mesh_alone and files[0].suffix.lower() != ".toml"):
        source = (read_document(files[0]), files[0].parent, str(files[0]))
    elif mesh_alone and (files or (settings and "mesh" in inputs.products)):
        source = ({"mesh": {"file": str(files[0]) if files else ""}}, Path(), "")
    elif settings and not _only_repeats_method(inputs, settings):
        raise BadInput("a setting changes a case, and none was given.")
    else:
        return inputs

    if as_part and not (stored and stored.value.condensation.portrait):
        settings = {"condense.make": "given", **settings}
    before = stored
    if files and settings and inputs.products:
        with suppress(BadInput):  # the settings may be what makes the case sound
            before = build_case(*source, {}, None, home, given)
    if before:
        inputs.set_case(before)
    if settings or given or not stored:
        old = dict(inputs.sections)
        inputs.set_case(
            build_case(*source, settings, stored.value if stored else None, home, given)
        )
        inputs.read_case = True
        for kind, section in old.items():
            if inputs.sections[kind].origin.key != section.origin.key:
                _invalidate_section(inputs, kind, section.origin.key, mesh_alone)
    _inherit_solver_options(inputs, settings)
    return inputs


def _only_repeats_method(inputs: Inputs, settings: Mapping[str, Any]) -> bool:
    """Tell whether the only setting names the method that the given files were made with.

    That is so when `solve` is given a plug-in, and files that were made for one.
    """
    made_with = (
        artifact.origin.options.get("case.method") for artifact in inputs.products.values()
    )
    return any(
        settings == {"solver.method": options.get("name")} for options in made_with if options
    )


def _read_products(argument: str) -> list[Artifact] | None:
    """Read the products of a stream or an interface file. Any other file gives None."""
    path = Path(argument)
    if argument == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise BadInput(
                "give a case file or interface files, or pipe another stage into this one."
            )
        stream, members = (
            "the stream",
            read_stream(sys.stdin.buffer, "the stream on standard input"),
        )
    elif path.suffix.lower() == ".tar" and path.is_file():
        with path.open("rb") as file:
            stream, members = argument, read_stream(file, argument)
    elif path.suffix.lower() == ".npz" or _is_zip_archive(path):
        return [Artifact.from_source(path, argument)]
    else:
        return None
    return [
        Artifact.from_source(content, f"{name:.80} in {stream}")
        for name, content in members.items()
    ]


def _is_zip_archive(path: Path) -> bool:
    """Tell whether a file begins as a zip archive does, as interface files do."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4) == b"PK\3\4"
    return False


def _invalidate_section(inputs: Inputs, kind: str, old_key: str, mesh_alone: bool) -> None:
    """Drop what was made from a section that a setting has changed.

    Raise BadInput if that would change a mesh which was given ready-made.
    """
    inputs.drop_derived_from(kind, old_key)
    mesh = inputs.products.get("mesh")
    if mesh and kind in MESH_SECTIONS and not (mesh_alone and kind == "case.refinement"):
        is_current = mesh.origin.inputs.get(kind) == inputs.sections[kind].origin.key
        if not is_current:
            raise BadInput(f"the settings change the mesh, but {mesh.name} is given in its place.")


def _inherit_solver_options(inputs: Inputs, settings: Mapping[str, Any]) -> None:
    """Adopt the solver options that the given files were made with, unless a setting overrides."""
    asked = {
        key.removeprefix("solver."): value
        for key, value in settings.items()
        if key.startswith("solver.")
    }
    for kind in SOLVER_SECTIONS:
        carriers = [
            artifact for artifact in inputs.products.values() if kind in artifact.origin.options
        ]
        if carriers:
            current, inherited = (
                inputs.sections[kind].origin.options[kind],
                carriers[-1].origin.options[kind],
            )
            setting_names = {
                "name": "method",
                "constraints": "constraints",
                "ordering": "ordering",
                "memory": "memory",
                "subdomains": "subdomains",
            }
            merged = current | {
                key: inherited.get(key)
                for key in current
                if key in setting_names and setting_names[key] not in asked
            }
            section = decode(find_product_class(kind), merged, lambda path: NotImplemented)
            inputs.sections[kind] = Artifact.from_section(
                section, carriers[-1].name, inputs.case_name
            )
            for artifact in carriers:
                if asked and artifact.origin.inputs.get(kind) != inputs.sections[kind].origin.key:
                    inputs.drop_derived_from(kind, artifact.origin.inputs.get(kind, ""))
