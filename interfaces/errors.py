"""The ways in which a run ends badly, each with its exit status, and warnings."""

import difflib
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class MefistoError(Exception):
    """An error that the user is told of in their own terms, with no traceback."""

    status = 2


class CheckFailed(MefistoError):
    """A result failed a check that was asked for."""

    status = 1


class BadInput(MefistoError):
    """The input is invalid. The message gives the key or line, the cause and the likely remedy."""

    status = 2


class NoSolution(MefistoError):
    """There is no answer that can be trusted."""

    status = 3


_warnings: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


def warn(message: str) -> None:
    """Attach a warning to the product being made. It is repeated whenever that is reused."""
    collected = _warnings.get()
    if collected is not None and message not in collected:
        collected.append(message)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Collect the warnings given within a block, in the list that is yielded."""
    collected: list[str] = []
    token = _warnings.set(collected)
    try:
        yield collected
    finally:
        _warnings.reset(token)


class about:  # in lower case, as contextlib names such classes
    """Begin the message of any error in a block with the file or key that it concerns."""

    def __init__(self, subject: str) -> None:
        self.subject = subject

    def __enter__(self) -> None:
        return None

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        prefix = f"{self.subject}: "
        if isinstance(error, MefistoError) and self.subject and not str(error).startswith(prefix):
            error.args = (f"{prefix}{error}",)


def format_warning(subject: str, warning: str) -> str:
    """Format a warning as it is printed, after its subject if it has one."""
    return f"{subject}: warning: {warning}" if subject else f"warning: {warning}"


@contextmanager
def reporting_warnings(subject: str, tell: Callable[[str], None]) -> Iterator[None]:
    """Prefix errors as `about` does, and pass the block's warnings to `tell` at its end.

    This is for work that makes no product to hold its warnings.
    """
    with about(subject), collecting_warnings() as warnings:
        yield
    for warning in warnings:
        tell(format_warning(subject, warning))


def format_point(point: Iterable[float]) -> str:
    """Format a point for a message, with enough digits for map coordinates."""
    x, y = (float(coordinate) for coordinate in point)
    size = max(abs(x), abs(y))
    digits = 10 if size >= 1e4 else 6
    x, y = (0.0 if abs(value) < 1e-12 * size else value + 0.0 for value in (x, y))
    return f"({x:.{digits}g}, {y:.{digits}g})"


def excerpt(text: str, length: int = 70) -> str:
    """Quote the user's text, cut short if it is long."""
    return f'"{text}"' if len(text) <= length else f'"{text[:length]}..."'


def listing(names: Iterable[object], most: int = 40) -> str:
    """Join names with commas, up to a limit and then a count of the rest; "none" if empty."""
    words = [str(name) for name in names]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return (", ".join(words[:most]) or "none") + more


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that names the nearest known word, with a space before it, or ""."""
    by_lower_case = {name.lower(): name for name in known}
    plain = unicodedata.normalize("NFKC", word[:100]).lower()
    nearest = [name for name in by_lower_case if len(plain) > 3 and name.startswith(plain)]
    if len(nearest) != 1:
        nearest = difflib.get_close_matches(plain, by_lower_case, n=1)
    return f' Did you mean "{by_lower_case[nearest[0]]}"?' if nearest else ""
