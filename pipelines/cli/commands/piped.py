"""What the commands that may stand in a pipe do with their flags."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer.core import TyperCommand

from mefisto.interfaces.errors import BadInput
from mefisto.pipelines.cli.commands.options import parse_setting_options

if TYPE_CHECKING:
    from mefisto.pipelines.cli.pipe import Destination

_NO_STREAM = ("-o", "--output", "--json", "--into")


class PipedCommand(TyperCommand):
    """A command in a pipe. A wrong flag ends the rest of the pipe silently, as any error does."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse the flags, and pass a usage error's status down the pipe."""
        streams = not sys.stdout.isatty() and not any(word.startswith(_NO_STREAM) for word in args)
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            if streams and getattr(error, "exit_code", 0) == BadInput.status:
                from mefisto.interfaces.container.stream import write_stream

                with suppress(OSError):
                    write_stream(sys.stdout.buffer, [], BadInput.status)
            raise


def parse_stage_options(
    settings: list[str] | None, method: str | None, output: Path | None, as_json: bool
) -> tuple[dict[str, Any], str | None, "Destination"]:
    """Parse a stage's flags into the settings, the plug-in, and the product's destination."""
    from mefisto.pipelines.cli.pipe import Destination, forward_failure

    if output and _is_foreign(output):
        raise BadInput(
            f"{output} holds something other than an interface file, so it is left alone. Give -o "
            "a name that ends in .npz; `mefisto export` writes other programs' formats."
        )
    destination = Destination(output, as_json)
    with forward_failure(destination):
        return *parse_setting_options(settings, method), destination


def _is_foreign(path: Path) -> bool:
    """Tell whether a file holds something other than a product, as a case file or a mesh does."""
    with suppress(OSError):
        if path.suffix.lower() not in (".npz", ".json") and path.is_file():
            with path.open("rb") as file:
                return file.read(2) not in (b"", b"PK")
    return False
