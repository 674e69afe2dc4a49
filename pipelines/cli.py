"""The command line: start the program, and end it with a status."""

import os
import pkgutil
import sys
from importlib import import_module

from mefisto.pipelines import commands, display
from mefisto.pipelines.commands.options import app


def main() -> None:
    """End with a status and, for a fault, a sentence.

    MEFISTO_DEBUG=1 gives the traceback instead.
    """
    for family in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{family.name}")
    status = 0
    try:
        try:
            app(prog_name="mefisto")
        except SystemExit as ending:
            status = ending.code if isinstance(ending.code, int) else int(ending.code is not None)
        finally:
            sys.stdout.flush()
    except (Exception, KeyboardInterrupt) as fault:
        if os.environ.get("MEFISTO_DEBUG"):
            raise
        status = display.status_of(fault)
        if message := display.message_of(fault):
            display.tell(message)
    sys.stderr.flush()
    os._exit(
        status
    )  # everything is written, and unloading the compiler takes as long as a small run
