"""Check a document against its schema, and say what is wrong in the user's terms."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from operator import getitem
from typing import Any, TypeVar, get_args, get_origin

from pydantic import ValidationError

from mefisto.interfaces.errors import BadInput, excerpt, listing, suggestion
from mefisto.modules.stages.case.schema.tables import TomlTable

Schema = TypeVar("Schema", bound=TomlTable)

_WANTED = {
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "int_type": "a whole number",
    "list_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
}


def validate(schema: type[Schema], document: dict[str, Any]) -> Schema:
    """Check a document against a schema. Raise BadInput for the most telling of its errors."""
    try:
        return schema.model_validate(document)
    except ValidationError as first:
        errors = first.errors()
    try:
        return schema.model_validate(_lower_case_choices(document, errors))
    except ValidationError as second:
        left = {remaining["loc"] for remaining in second.errors()}
    # A misspelt key is also a missing one, and the first tells the user more.
    error = min(errors, key=lambda e: (e["loc"] not in left, e["type"] != "extra_forbidden"))
    raise BadInput(_explain(schema, error))


def _lower_case_choices(document: dict[str, Any], errors: Sequence[Any]) -> dict[str, Any]:
    """Copy a document with its refused words in lower case, so that "Quad" is taken for "quad"."""
    document = copy.deepcopy(document)
    for error in errors:
        if error["type"] in ("literal_error", "value_error") and isinstance(error["input"], str):
            *path, key = error["loc"]
            with suppress(LookupError, TypeError):  # a union's branch is in the path too
                reduce(getitem, path, document)[key] = error["input"].lower()
    return document


def unknown_key_error(key: str, known: Sequence[str], what: str = "key") -> BadInput:
    """Build the error for an unknown name, with a suggestion and the list of the known ones."""
    return BadInput(
        f"{excerpt(key)} is no {what} here.{suggestion(key, known)} "
        f"The {what}s are: {listing(known)}."
    )


def _explain(schema: type[TomlTable], error: Any) -> str:
    """Word one of pydantic's errors in the terms of the TOML file."""
    *path, key = error["loc"]
    kind, given = error["type"], error["input"]
    owner = f"{_format_path(path)}: " if path else ""
    if kind == "extra_forbidden":
        return f"{owner}{unknown_key_error(str(key), _list_allowed_keys(schema, path))}"
    if kind == "missing":
        return f"{owner}{key} is missing." if path else f"it has no {key}."
    if not path and kind == "list_type" and isinstance(given, dict):
        return f"write [[{key}]], with double brackets: there may be several such tables."
    if not path and kind in ("model_type", "dict_type") and isinstance(given, list):
        return f"write [{key}], with single brackets: there is one such table."
    label = _format_path([*path, key])
    if kind == "literal_error":
        return f"{label} must be {error['ctx']['expected']}, not {excerpt(str(given))}."
    if kind == "value_error":
        return f"{label} {error['ctx']['error']}."
    return f"{label} must be {_WANTED[kind]}." if kind in _WANTED else f"{label}: {error['msg']}."


def _format_path(path: list[str | int]) -> str:
    """Format a key's path, as `mesh.size` or `[[load]] 2, at`. Tables and items count from 1."""
    words = [f" {step + 1}," if isinstance(step, int) else f".{step}" for step in path]
    if len(path) > 1 and isinstance(path[1], int):
        words[0] = f"[[{path[0]}]]"
    return "".join(words).replace(",.", ", ").strip(".,")


def _list_allowed_keys(schema: Any, path: list[str | int]) -> list[str]:
    """List the keys that the table at a path may have."""
    fields = {field.alias or name: field for name, field in schema.model_fields.items()}
    steps = [step for step in path if isinstance(step, str)]
    if not steps:
        return list(fields)
    annotation = fields[steps[0]].annotation
    if get_origin(annotation) is dict:  # the next step is the user's own name
        return _list_allowed_keys(get_args(annotation)[1], list(steps[2:]))
    return _list_allowed_keys((get_args(annotation) or [annotation])[0], list(steps[1:]))
