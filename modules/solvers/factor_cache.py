"""Factors that no file can hold, since they stay on other ranks or inside another library."""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

from mefisto.interfaces.system import System

Kept = TypeVar("Kept")

_by_system: dict[int, Any] = {}


def cache_for_system(system: System, make: Callable[[], Kept]) -> Kept:
    """Call `make` once for each system, and keep the result for as long as the system lives.

    The result must not refer to `system.scale`.
    """
    key = id(system.scale)  # which the copies of one system share
    if key not in _by_system:
        _by_system[key] = make()
        weakref.finalize(system.scale, _by_system.pop, key)
    return cast(Kept, _by_system[key])
