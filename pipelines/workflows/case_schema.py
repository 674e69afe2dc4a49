"""A JSON Schema of the case file, from the tables that check it and from the catalogue."""

from typing import Any, cast

from pydantic.json_schema import GenerateJsonSchema

from mefisto.interfaces.files import read_text
from mefisto.modules.plotting.options import ALWAYS, KINDS
from mefisto.modules.solvers.registry import EXTERNAL, ORDERINGS
from mefisto.modules.stages.case.read.documents import list_catalogue, parse_toml
from mefisto.modules.stages.case.schema.case_file import CaseFile
from mefisto.modules.stages.case.schema.value_types import NUMBER, Json


class _TomlSchemaGenerator(GenerateJsonSchema):
    """A generator of JSON Schema that leaves out what TOML cannot say."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        """Give no key a title."""
        return False

    def nullable_schema(self, schema: Any) -> Json:
        """Drop the null alternative: in TOML such a key is left out."""
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Json:
        """Drop a default that is null or empty."""
        generated = super().default_schema(schema)
        return {k: v for k, v in generated.items() if k != "default" or v not in (None, [], {})}


def build_case_schema() -> Json:
    """Build the JSON Schema of the case file, with the catalogue's keys and names."""
    schema = CaseFile.model_json_schema(schema_generator=_TomlSchemaGenerator)

    def keys(table: str) -> Json:
        entry = schema["properties"][table]
        name = entry.get("items", entry)["$ref"].rpartition("/")[2]
        return cast(Json, schema["$defs"][name]["properties"])

    physics = {
        name: parse_toml(read_text(path)) for name, path in list_catalogue("physics").items()
    }
    for table, declared in ("material", "material"), ("load", "load"), ("fix", "unknowns"):
        for key in dict.fromkeys(
            key for definition in physics.values() for key in definition.get(declared, ())
        ):
            users = ", ".join(
                name for name, definition in physics.items() if key in definition.get(declared, ())
            )
            keys(table).setdefault(key, {**NUMBER, "description": f"Of the physics {users}."})
    for table, key, names in (
        ("model", "physics", physics),
        ("model", "element", list_catalogue("elements")),
        (
            "fix",
            "support",
            {name for definition in physics.values() for name in definition.get("support", ())},
        ),
        ("solver", "method", ORDERINGS.keys() - {EXTERNAL}),
    ):
        keys(table)[key]["examples"] = sorted(names)
    plot: Json = {key: {} for kind in KINDS.values() for key in (*ALWAYS, *kind.keys.split())}
    schema["properties"]["plot"]["items"] = {
        "type": "object",
        "properties": plot | {"kind": {"enum": list(KINDS)}},
        "additionalProperties": False,
    }
    return {"$schema": _TomlSchemaGenerator.schema_dialect, **schema, "title": "A MEFISTO case"}
