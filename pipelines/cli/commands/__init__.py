"""The commands, a file for each family.

Each imports what it needs when it runs, so that `--help` is quick.
"""

from importlib import import_module

from mefisto.pipelines.cli.commands.options import app

# Importing a family adds its commands, and `--help` lists them in this order.
_FAMILIES = "run show plot report export sweep edit schema makefile stages adapt"
for _family in _FAMILIES.split():
    import_module(f"{__name__}.{_family}")

__all__ = ["app"]
