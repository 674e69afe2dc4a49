"""The seeded random load that a singular system cannot balance."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.system import System

SEED = 1975


def make_probe(system: System) -> Array:
    """Make the seeded random load (equations,), which has unit variance once scaled."""
    probe = np.random.default_rng(SEED).uniform(-(3**0.5), 3**0.5, system.equations) / system.scale
    return probe.astype(system.blocks[0].values.dtype, copy=False)
