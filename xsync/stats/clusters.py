"""Cluster mass: the summed scores of neighbouring points that pass a threshold."""

from collections.abc import Hashable, Sequence
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.memory.budget import Budget, fitting
from xsync.engine.memory.tiles import even_chunks, rechunk
from xsync.model.errors import listing, refusal

#: Dimensions along which consecutive points are neighbours.
ORDERED = ("time", "frequency", "lag", "half_width", "y", "x")
#: A point joins a cluster at the score that a normal null passes this often.
FORMING_LEVEL = 0.05


def cluster_masses(
    scores: Any, dims: Sequence[Hashable], family: tuple[int, ...], alternative: str
) -> tuple[Any, Any]:
    """Return the mass of each recorded point's cluster, and each block's largest by resample."""
    import dask.array as da

    joined = tuple(axis for axis in family if dims[axis] in ORDERED)
    if not joined:
        expected = f"a dimension among {listing(ORDERED)} in the family for adjust='cluster'"
        raise refusal(expected, listing(dims[axis] for axis in family), "Use adjust='max'.")
    budget, tile = Budget.current(), list(scores.shape)
    room = budget.block / 16 / np.prod([tile[axis] for axis in joined])
    for axis in reversed(range(scores.ndim)):
        if axis not in joined:
            tile[axis] = fitting(room, 1, tile[axis])
            room /= tile[axis]
    scores = rechunk(scores, even_chunks(scores.shape, tile), budget)
    masses = partial(_masses, joined, alternative)
    recorded = scores[..., :1].map_blocks(masses, meta=np.empty((0,) * scores.ndim))[..., 0]
    chunks = [(1,) * len(c) if axis in family else c for axis, c in enumerate(scores.chunks)]
    meta = np.empty((0,) * scores.ndim)
    maxima = da.map_blocks(partial(_largest, masses, family), scores, chunks=chunks, meta=meta)
    return recorded, maxima.rechunk({-1: -1})


def _masses(joined: tuple[int, ...], alternative: str, scores: Array) -> Array:
    """Return the mass of the cluster that each point is in; 0 outside any."""
    from scipy import ndimage

    signs = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}[alternative]
    threshold = NormalDist().inv_cdf(1 - FORMING_LEVEL / len(signs))
    # The other axes merge into one, along which nothing connects.
    moved = np.moveaxis(scores, joined, range(-len(joined), 0))
    stack = moved.reshape(-1, *moved.shape[-len(joined) :])
    structure = ndimage.generate_binary_structure(stack.ndim, 1)
    structure[[0, 2]] = False
    result = np.zeros(stack.shape)
    for sign in signs:
        inside = sign * stack > threshold
        labels = ndimage.label(inside, structure)[0][inside]
        result[inside] = sign * np.bincount(labels, stack[inside])[labels]
    return np.moveaxis(result.reshape(moved.shape), range(-len(joined), 0), joined)


def _largest(masses: Any, family: tuple[int, ...], scores: Array) -> Array:
    return np.asarray(masses(scores).max(axis=family, keepdims=True))
