"""Users' paths and words, as Make and then the shell read them."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from mefisto.interfaces.errors import BadInput, excerpt


def path_word(path: Path) -> str:
    return f"./{path}" if str(path).startswith(("-", "~")) else str(path)


def rule(targets: Sequence[Path], needs: Sequence[Path], *, order_only: bool = False) -> str:
    """Its first line."""
    return f"{_names(targets, '[ #:%]')}: {'| ' * order_only}{_names(needs, '[ #:]')}"


def include(path: Path) -> str:
    return f"-include {_names([path], '[ #]')}"


def _names(paths: Sequence[Path], special: str) -> str:
    """`special` matches the characters that need a backslash where the names stand."""
    words = []
    for text in map(path_word, paths):
        if found := re.search(r"[\x00-\x1f;\\|*?\[\]]|^\./~|[&)]$", text):
            raise BadInput(
                f"Make cannot take the {found[0]!r} in {excerpt(text)}: rename that file or folder."
            )
        words.append(re.sub(special, r"\\\g<0>", text.replace("$", "$$")).replace("=", "$(equals)"))
    return " ".join(words)


def shell_words(words: Sequence[str]) -> str:
    """Words as the shell reads them, after Make has."""
    for word in words:
        if re.search(r"[\x00-\x1f]", word):
            raise BadInput(f"a Makefile cannot hold a line break or a tab, as in {excerpt(word)}.")
    return shlex.join(words).replace("$", "$$")
