"""Quoting of users' paths and words, for Make and then for the shell."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from mefisto.interfaces.errors import BadInput, excerpt


def format_path(path: Path) -> str:
    """Spell a path so that it is not taken for an option or a home folder."""
    return f"./{path}" if str(path).startswith(("-", "~")) else str(path)


def format_rule(targets: Sequence[Path], needs: Sequence[Path], *, order_only: bool = False) -> str:
    """Format the first line of a rule: its targets and prerequisites."""
    return f"{_escape_paths(targets, '[ #:%]')}: {'| ' * order_only}{_escape_paths(needs, '[ #:]')}"


def format_include(path: Path) -> str:
    """Format a directive that includes another Makefile, if it exists."""
    return f"-include {_escape_paths([path], '[ #]')}"


def _escape_paths(paths: Sequence[Path], special: str) -> str:
    """Escape paths for Make, and raise BadInput for one that it cannot take.

    `special` matches the characters that need a backslash where the names stand.
    """
    words = []
    for text in map(format_path, paths):
        if match := re.search(r"[\x00-\x1f;\\|*?\[\]]|^\./~|[&)]$", text):
            raise BadInput(
                f"Make cannot take the {match[0]!r} in {excerpt(text)}: rename that file or folder."
            )
        words.append(re.sub(special, r"\\\g<0>", text.replace("$", "$$")).replace("=", "$(equals)"))
    return " ".join(words)


def quote_for_recipe(words: Sequence[str]) -> str:
    """Quote words for a recipe, which Make expands before the shell reads it."""
    for word in words:
        if re.search(r"[\x00-\x1f]", word):
            raise BadInput(f"a Makefile cannot hold a line break or a tab, as in {excerpt(word)}.")
    return shlex.join(words).replace("$", "$$")
