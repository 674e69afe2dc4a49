"""Changes to a case that come from the command line or from Python."""

import json
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from mefisto.interfaces.errors import BadInput, excerpt


def parse_settings(texts: Iterable[str]) -> dict[str, Any]:
    """Parse `KEY=VALUE` texts, where a value is TOML or else bare text."""
    settings: dict[str, Any] = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not equals or not key:
            raise BadInput(f"--set takes KEY=VALUE, not {excerpt(text)}.")
        settings.pop(key, None)  # so that they apply in the order given
        try:
            (settings[key],) = tomllib.loads(f"value = {value}").values()
            json.dumps(settings[key])  # what TOML takes for a date is text here
        except (ValueError, TypeError, RecursionError):
            settings[key] = value
    return settings


def apply_method_option(
    settings: Mapping[str, Any], method: str | None
) -> tuple[dict[str, Any], str | None]:
    """Add `--method` to the settings. Return them, and the plug-in if it is a file or a program."""
    if method is None:
        return dict(settings), None
    if method.startswith("exec:") or method.lower().endswith(".py") or "/" in method:
        return {**settings, "solver.method": "external"}, method
    return {**settings, "solver.method": method}, None
