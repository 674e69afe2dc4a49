"""What a command is given: a case, interface files and streams, and settings on top of them."""

import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mefisto.interfaces.case.sections import Case
from mefisto.interfaces.container.codec import content_key, decode
from mefisto.interfaces.container.kinds import class_of
from mefisto.interfaces.container.record import Origin
from mefisto.interfaces.container.stream import read_stream
from mefisto.interfaces.errors import BadInput, about, collecting_warnings
from mefisto.interfaces.files import read_text
from mefisto.interfaces.protection import protect
from mefisto.pipelines.engine.artifact import Held
from mefisto.pipelines.engine.graph import OPTIONS
from mefisto.pipelines.engine.protect_inputs import protect_named_files, protect_sources
from mefisto.pipelines.engine.store import Folder, folder_of

if TYPE_CHECKING:
    from mefisto.modules.stages.case.build.data import Fed

MESH_SECTIONS = ("case.geometry", "case.refinement")


@dataclass
class Inputs:
    products: dict[str, Held] = field(default_factory=dict)  # by kind; the case is one
    sections: dict[str, Held] = field(default_factory=dict)
    read_case: bool = False  # whether the case stage ran
    functions: list[Any] = field(default_factory=list)  # those of [data], which live as long

    @property
    def case_name(self) -> str:
        named = (each.origin.case for each in (*self.sections.values(), *self.products.values()))
        return next(filter(None, named), "")

    def add(self, held: Held) -> None:
        shelf = self.sections if held.kind.startswith("case.") else self.products
        self._provide(held)
        if shelf is self.sections:
            protect_sources(held.value)
        other = shelf.setdefault(held.kind, held)
        if other.origin.key != held.origin.key:
            raise BadInput(
                f"{other.name} and {held.name} are both of the kind {held.kind}: give one."
            )

    def set_case(self, case: Held) -> None:
        self.products["case"] = case
        protect_sources(case.value)
        for kind, section in case.value.sections().items():
            self.sections[kind] = Held.of_section(section, case.name, case.origin.case)
            self._provide(self.sections[kind])

    def _provide(self, held: Held) -> None:
        if held.kind == "case.data" and held.value.functions:
            from mefisto.modules.fem.data import provided

            self.functions += provided(held.value)

    def drop_made_from(self, kind: str, key: str) -> None:
        """Forget the products that were derived from this one, and theirs."""
        for held in list(self.products.values()):
            if (
                held.origin.inputs.get(kind) == key
                and held.origin.recipe
                and held.kind in self.products
            ):
                del self.products[held.kind]
                self.drop_made_from(held.kind, held.origin.key)


def case_of_document(
    document: dict[str, Any],
    folder: Path,
    name: str,
    settings: Mapping[str, Any],
    earlier: Case | None = None,
    home: Folder | None = None,
) -> Held:
    """`home` is the output folder, where the cases that feed this one are kept."""
    from mefisto.modules.stages.case import case
    from mefisto.modules.stages.case.read.documents import (
        require_added_parameters_used,
        with_settings,
    )

    @cache
    def feed(path: Path) -> "Fed":
        from mefisto.pipelines.workflows.upstream import fed

        return fed(path, home or (Folder(folder_of(Path(name)), reuse=True) if name else None))

    texts, data = (earlier.texts, earlier.data) if earlier else ({}, None)
    with about(name), collecting_warnings() as warnings:
        changed = with_settings(document, settings)
        protect_named_files(changed, folder)
        value = case(changed, Path(os.path.abspath(folder)), texts, data, feed)
        require_added_parameters_used(document, changed, value.texts.values())
    return Held.of_value(
        value, name, Origin(content_key(value), case=name, warnings=tuple(warnings))
    )


def read_document(path: Path) -> dict[str, Any]:
    from mefisto.modules.stages.case.read.documents import parse_toml

    text = read_text(path)
    protect(path)
    with about(str(path)):
        return parse_toml(text)


def of_case(case: Held) -> Inputs:
    inputs = Inputs(read_case=True)
    inputs.set_case(case)
    return inputs


def gather(
    arguments: Sequence[str],
    settings: Mapping[str, Any],
    *,
    mesh_alone: bool = False,
    as_part: bool = False,
    home: Folder | None = None,
) -> Inputs:
    """With no argument, or for "-", standard input is read.

    `mesh_alone` lets a mesh stand for a case. `as_part` reads a case in order to condense it.
    """
    inputs, files = Inputs(), list[Path]()
    for argument in arguments or ["-"]:
        if (members := _members(argument)) is None:
            files.append(Path(argument))
        for held in members or ():
            inputs.add(held)
    stored = inputs.products.get("case")
    if len(files) + bool(stored) > 1:
        names = [*map(str, files), *([stored.name] if stored else [])]
        raise BadInput(f"{names[0]} and {names[1]} are two cases: give one.")
    if stored:
        case: Case = stored.value
        source = (case.document, Path(case.folder), stored.origin.case or stored.name)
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
            before = case_of_document(*source, {}, None, home)
    if before:
        inputs.set_case(before)
    if settings or not stored:
        old = dict(inputs.sections)
        inputs.set_case(case_of_document(*source, settings, stored.value if stored else None, home))
        inputs.read_case = True
        for kind, section in old.items():
            if inputs.sections[kind].origin.key != section.origin.key:
                _remake(inputs, kind, section.origin.key, mesh_alone)
    _settle_options(inputs, settings)
    return inputs


def _only_repeats_method(inputs: Inputs, settings: Mapping[str, Any]) -> bool:
    """As when `solve` is given a plug-in, and files that were made for one."""
    made_with = (held.origin.options.get("case.method") for held in inputs.products.values())
    return any(settings == {"solver.method": each.get("name")} for each in made_with if each)


def _members(argument: str) -> list[Held] | None:
    """The products of a stream or an interface file; None for any other file."""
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
    elif path.suffix.lower() == ".npz" or _is_archive(path):
        return [Held.of_source(path, argument)]
    else:
        return None
    return [Held.of_source(content, f"{name:.80} in {stream}") for name, content in members.items()]


def _is_archive(path: Path) -> bool:
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4) == b"PK\3\4"
    return False


def _remake(inputs: Inputs, kind: str, old_key: str, mesh_alone: bool) -> None:
    """A setting has changed a section: what came from the old one is to be made again."""
    inputs.drop_made_from(kind, old_key)
    mesh = inputs.products.get("mesh")
    if mesh and kind in MESH_SECTIONS and not (mesh_alone and kind == "case.refinement"):
        made_so = mesh.origin.inputs.get(kind) == inputs.sections[kind].origin.key
        if not made_so:
            raise BadInput(f"the settings change the mesh, but {mesh.name} is given in its place.")


def _settle_options(inputs: Inputs, settings: Mapping[str, Any]) -> None:
    """A file brings the solver's options that it was made with, unless a setting says otherwise."""
    asked = {
        key.removeprefix("solver."): value
        for key, value in settings.items()
        if key.startswith("solver.")
    }
    for kind in OPTIONS:
        made = [held for held in inputs.products.values() if kind in held.origin.options]
        if made:
            own, theirs = inputs.sections[kind].origin.options[kind], made[-1].origin.options[kind]
            kept = {
                "name": "method",
                "constraints": "constraints",
                "ordering": "ordering",
                "memory": "memory",
                "subdomains": "subdomains",
            }
            merged = own | {
                key: theirs.get(key) for key in own if key in kept and kept[key] not in asked
            }
            section = decode(class_of(kind), merged, lambda path: NotImplemented)
            inputs.sections[kind] = Held.of_section(section, made[-1].name, inputs.case_name)
            for held in made:
                if asked and held.origin.inputs.get(kind) != inputs.sections[kind].origin.key:
                    inputs.drop_made_from(kind, held.origin.inputs.get(kind, ""))
