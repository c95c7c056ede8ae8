"""The ``rng=`` argument."""

from numbers import Integral
from typing import TypeAlias

import numpy as np

from xsync.model.errors import refusal

Rng: TypeAlias = int | np.random.Generator | None


def entropy(rng: Rng) -> int:
    """Return an integer from which every task can derive its own stream of random numbers."""
    if isinstance(rng, Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**63))
    fix = "Write rng=0, or pass np.random.default_rng()."
    raise refusal("rng to be a non-negative integer or a Generator", repr(rng), fix)


def stream(root: int, *place: int) -> np.random.Generator:
    """Return the independent stream that belongs to a place, such as a trial."""
    return np.random.default_rng(np.random.SeedSequence(root, spawn_key=place))
