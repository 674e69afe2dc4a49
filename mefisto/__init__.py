"""MEFISTO: finite elements for linear problems of order 2 and 4 in two dimensions."""

from typing import TYPE_CHECKING, Any

from mefisto import interfaces
from mefisto.interfaces.errors import MefistoError

if TYPE_CHECKING:
    from mefisto.pipelines.api import Model, Result, run

__version__ = "0.1.0"
__all__ = ["MefistoError", "Model", "Result", "__version__", "interfaces", "run"]


def __getattr__(name: str) -> Any:
    """numpy is loaded on first use, so that the command line starts without it."""
    if name not in ("Model", "Result", "run"):
        raise AttributeError(f"module 'mefisto' has no attribute {name!r}")
    from mefisto.pipelines import api

    return getattr(api, name)
