"""The seeded random load that a singular system cannot balance."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.system import System
from mefisto.modules.runtime.memo import Memo

SEED = 1975


def make_probe(numbering: Numbering, system: System, memo: Memo | None = None) -> Array:
    """Make the seeded random load (equations,), which has unit variance once scaled."""
    probe = (memo or Memo()).call(_draw_noise, numbering) / system.scale
    return probe.astype(system.blocks[0].values.dtype, copy=False)


def _draw_noise(numbering: Numbering) -> Array:
    """Draw a seeded uniform number of unit variance for each equation."""
    return np.random.default_rng(SEED).uniform(-(3**0.5), 3**0.5, numbering.equations)
