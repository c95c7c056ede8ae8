"""Bringing an array of any chunking into tiles, without holding it whole."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from xsync.engine.memory.budget import Budget, fitting, lengths, parts
from xsync.engine.memory.scratch import Held, Parked, discard_on_failure, keep
from xsync.model.memory_limit import require_result

Chunks: TypeAlias = tuple[tuple[int, ...], ...]
Graph: TypeAlias = dict[Any, Any]

# With more old chunks to a new one than this, and new to an old one, pieces are too small to read
# one by one.
MOST_PIECES = 1024
#: The attribute of a Dask array that holds the chain of steps which made it.
ORIGIN = "_xsync_origin"
#: The attribute of a Dask array that holds its name, its events, and which of their axes it shows.
SHOWN = "_xsync_events"


def is_lazy(array: Any) -> bool:
    """Whether an array belongs to Dask."""
    return hasattr(array, "__dask_graph__")


def tile_shape(shape: Sequence[int], n_sites: float) -> tuple[int, ...]:
    """Return a near-square tile of at most ``n_sites`` that divides ``shape`` evenly.

    In an image, sides are multiples of the usual bin sizes. Binning across a border makes a tile
    wait for its neighbour, and so keeps a whole row of them in memory.
    """
    tile = [1] * len(shape)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        side = (n_sites / math.prod(tile)) ** (1 / (len(shape) - done))
        tile[axis] = fitting(side + 1e-9, 1, shape[axis])
        if len(shape) == 2 and tile[axis] < shape[axis]:
            eights = side >= 16 and shape[axis] % 8 == 0
            unit = 8 if eights else 4 if side >= 4 else 2 if side >= 2 else 1
            multiple = min(math.ceil(tile[axis] / unit), int(side + 1e-9) // unit)
            tile[axis] = min(shape[axis], unit * max(1, multiple))
    return tuple(tile)


def even_chunks(shape: Sequence[int], tile: Sequence[int]) -> Chunks:
    """Return the chunks of an array cut into equal tiles."""
    return tuple(lengths(parts(size, side)) for size, side in zip(shape, tile, strict=True))


def slices(chunks: Sequence[int]) -> list[slice]:
    """Return the range that each chunk covers."""
    edges = itertools.accumulate(chunks, initial=0)
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def aligned_chunks(chunks: Chunks, n_sites: float) -> Chunks:
    """Merge small chunks or split large ones into tiles, so that no tile straddles a border."""
    largest = [max(sizes) for sizes in chunks]
    if math.prod(largest) > 2 * n_sites:
        tile = tile_shape(largest, n_sites)
        return tuple(
            tuple(n for size in sizes for n in lengths(parts(size, fitting(side, 1, size))))
            for sizes, side in zip(chunks, tile, strict=True)
        )
    merged = list(chunks)
    for axis in reversed(range(len(chunks))):
        count = max(1, int(n_sites // math.prod(largest)))
        merged[axis] = tuple(sum(chunks[axis][part]) for part in parts(len(chunks[axis]), count))
        largest[axis] = max(merged[axis])
    return tuple(merged)


def tiled(array: Any, whole: int, budget: Budget, n_sites: float | None = None) -> Any:
    """Rechunk a Dask array so that its first ``whole`` axes are in one piece."""
    if n_sites is None:
        n_sites = budget.block / (math.prod(array.shape[:whole]) * array.dtype.itemsize)
    leading, n_sites = tuple((size,) for size in array.shape[:whole]), max(1, n_sites)
    chunks = leading + aligned_chunks(array.chunks[whole:], n_sites)
    if chunks != array.chunks and _must_stage(_axes(array.chunks, chunks), array, budget):
        # Old borders no longer matter, and equal tiles are what a store needs.
        sites = array.shape[whole:]
        chunks = leading + even_chunks(sites, tile_shape(sites, n_sites))
    return rechunk(array, chunks, budget)


def regular(array: Any) -> Any:
    """Give a Dask array the equal chunks that Zarr needs."""
    return array.rechunk(tuple(max(*sizes, 1) for sizes in array.chunks))


def rechunk(array: Any, chunks: Chunks, budget: Budget, after: Sequence[Any] = ()) -> Any:
    """Rechunk, through scratch files where Dask would have to hold too much at once.

    Going from whole trials to tiles, every new chunk needs every old one. Each old chunk is then
    written to disk once, cut into the pieces that the new chunks read. They stay there until
    the small arrays in ``after`` are computed.
    """
    if chunks == array.chunks:
        return array
    if getattr(array, SHOWN, (None,))[0] == array.name:
        return array.rechunk(chunks)
    axes = _axes(array.chunks, chunks)
    if not _must_stage(axes, array, budget):
        return _merged(array, chunks, budget)
    origin = origin_of(array)
    if origin is not None and (moved := origin.regrouped(chunks, budget, after)) is not None:
        return moved
    count = budget.block // (math.prod(array.chunksize) * array.dtype.itemsize)
    array = _merged(array, _towards(array.chunks, chunks, count), budget)
    axes = _axes(array.chunks, chunks)
    fan_in, fan_out = math.prod(a.fan_in for a in axes), math.prod(a.fan_out for a in axes)
    if min(fan_in, fan_out) > MOST_PIECES:
        # The number of pieces goes with the square of the size, unless they travel in two steps.
        count = math.isqrt(fan_in)
        merged = _towards(array.chunks, chunks, count)
        split = _towards(chunks, array.chunks, fan_out // count)
        halfway = tuple(
            m if a.fan_in > a.fan_out else s for a, m, s in zip(axes, merged, split, strict=True)
        )
        array = _staged(array, halfway)
    return _staged(array, chunks, after)


def origin_of(array: Any) -> Any:
    """Return the chain of steps that made a Dask array; None if there is none, or it was edited."""
    origin = vars(array).get(ORIGIN)
    return origin if origin is not None and origin.name == array.name else None


def add_waiting(graph: Graph, name: str, key: Any, budget: Budget) -> Any:
    """Add a task that holds a chunk, on disk if need be, until what else it needs is there."""
    graph[(name, *key[1:])] = (partial(keep, budget), key)
    return (name, *key[1:])


def _axes(old: Chunks, new: Chunks) -> list["_Axis"]:
    return [_Axis(*sizes) for sizes in zip(old, new, strict=True)]


def _must_stage(axes: list["_Axis"], array: Any, budget: Budget) -> bool:
    waiting = math.prod(axis.reach for axis in axes) * array.dtype.itemsize
    merges, splits = any(a.fan_in > 1 for a in axes), any(a.fan_out > 1 for a in axes)
    return merges and splits and budget.parks(2 * waiting)


def _towards(old: Chunks, new: Chunks, count: int) -> Chunks:
    """Merge up to ``count`` neighbours among the old chunks that start in the same new one."""
    merged = list(old)
    for axis in reversed(range(len(old))):
        owners = np.searchsorted(np.cumsum(new[axis]), np.cumsum((0, *old[axis][:-1])), "right")
        runs = np.split(np.array(old[axis]), np.flatnonzero(np.diff(owners)) + 1)
        size = fitting(count, 1, max(map(len, runs)))
        merged[axis] = tuple(int(run[p].sum()) for run in runs for p in parts(len(run), size))
        count //= size
    return tuple(merged)


class _Axis:
    """How the old and new chunks along one axis overlap."""

    def __init__(self, old: tuple[int, ...], new: tuple[int, ...]) -> None:
        old_edges, new_edges = np.cumsum((0, *old)), np.cumsum((0, *new))
        # For each old chunk, the pieces it is cut into.
        self.targets: list[list[slice]] = [[] for _ in old]
        # For each new chunk, (old chunk, piece of it, place in the new chunk).
        self.sources: list[list[tuple[int, int, slice]]] = [[] for _ in new]
        for start, stop in itertools.pairwise(np.union1d(old_edges, new_edges).tolist()):
            i = int(np.searchsorted(old_edges, start, "right")) - 1
            j = int(np.searchsorted(new_edges, start, "right")) - 1
            place = slice(start - int(new_edges[j]), stop - int(new_edges[j]))
            self.sources[j].append((i, len(self.targets[i]), place))
            self.targets[i].append(slice(start - int(old_edges[i]), stop - int(old_edges[i])))
        self.needs = [tuple(i for i, _, _ in sources) for sources in self.sources]
        self.reach = max(sum(old[i] for i in needed) for needed in self.needs)
        self.fan_in, self.fan_out = max(map(len, self.sources)), max(map(len, self.targets))


def _merged(array: Any, chunks: Chunks, budget: Budget) -> Any:
    """Rechunk in memory, unless pieces turn out to arrive long before those that they join.

    They do when the chunks were cut from larger ones, as by ``.chunk(y=32, x=32)`` on whole trials.
    """
    import dask
    from dask.base import tokenize

    axes = _axes(array.chunks, chunks)
    if not budget.parks(array.nbytes) or all(axis.fan_in == 1 for axis in axes):
        # Once a client exists Dask prefers its peer-to-peer method, whose graphs run neither on
        # threads nor under to_zarr(compute=False).
        return array.rechunk(
            chunks, method=dask.config.get("array.rechunk.method", None) or "tasks"
        )
    token = tokenize(array.name, chunks, budget)
    graph: Graph = {}
    for old in np.ndindex(array.numblocks):
        add_waiting(graph, f"wait-{token}", (array.name, *old), budget)
    moves = [[[(a.targets[i][n], to) for i, n, to in new] for new in a.sources] for a in axes]
    for new in np.ndindex(tuple(len(sizes) for sizes in chunks)):
        shape = tuple(sizes[j] for sizes, j in zip(chunks, new, strict=True))
        task = partial(_join, [m[j] for m, j in zip(moves, new, strict=True)], shape, array.dtype)
        olds = itertools.product(*(axis.needs[j] for axis, j in zip(axes, new, strict=True)))
        graph[(f"merge-{token}", *new)] = (task, [(f"wait-{token}", *old) for old in olds])
    return from_graph(graph, f"merge-{token}", chunks, array.dtype, [array])


def _join(
    moves: list[list[tuple[slice, slice]]],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    olds: Sequence[Held],
) -> NDArray[Any]:
    block = np.empty(shape, dtype)
    for old, move in zip(olds, itertools.product(*moves), strict=True):
        piece, place = zip(*move, strict=True)
        block[place] = old[piece]
    return block


def _staged(array: Any, chunks: Chunks, after: Sequence[Any] = ()) -> Any:
    from dask.base import tokenize
    from dask.core import flatten

    awaited = [key for each in after for key in flatten(each.__dask_keys__())]
    token, axes = tokenize(array.name, chunks, awaited), _axes(array.chunks, chunks)
    name, graph = f"read-tile-{token}", dict[Any, Any]()
    for old in np.ndindex(array.numblocks):
        cuts = [axis.targets[i] for axis, i in zip(axes, old, strict=True)]
        graph[(f"stage-{token}", *old)] = (partial(_write_pieces, cuts), (array.name, *old))
    # New chunks that need the same old ones share one list of them, which keeps the
    # number of edges in the graph linear.
    kinds = [{needed: kind for kind, needed in enumerate(set(axis.needs))} for axis in axes]
    kind_of = [[k[needed] for needed in axis.needs] for axis, k in zip(axes, kinds, strict=True)]
    for new in np.ndindex(tuple(len(sizes) for sizes in chunks)):
        shared = (f"staged-{token}", *(kind[j] for kind, j in zip(kind_of, new, strict=True)))
        if shared not in graph:
            olds = itertools.product(*(axis.needs[j] for axis, j in zip(axes, new, strict=True)))
            graph[shared] = (_files, [(f"stage-{token}", *old) for old in olds], awaited)
        sources = [axis.sources[j] for axis, j in zip(axes, new, strict=True)]
        shape = tuple(sizes[j] for sizes, j in zip(chunks, new, strict=True))
        graph[(name, *new)] = (partial(_read_pieces, sources, shape, array.dtype), shared)
    return from_graph(graph, name, chunks, array.dtype, [array, *after])


def _files(files: Sequence[Any], _awaited: Any) -> tuple[Any, ...]:
    return tuple(files)


def _write_pieces(cuts: list[list[slice]], block: NDArray[Any]) -> tuple[list[int], Parked]:
    return [len(c) for c in cuts], Parked(block[piece] for piece in itertools.product(*cuts))


def _read_pieces(
    sources: list[list[tuple[int, int, slice]]],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    files: Sequence[tuple[list[int], Parked]],
) -> NDArray[Any]:
    block = np.empty(shape, dtype)
    if not block.size:
        return block
    for (counts, file), source in zip(files, itertools.product(*sources), strict=True):
        number = 0
        for count, (_, piece, _) in zip(counts, source, strict=True):
            number = number * count + piece
        file.read_into(number, block[tuple(place for _, _, place in source)])
    return block


def from_graph(graph: Graph, name: str, chunks: Chunks, dtype: Any, inputs: Sequence[Any]) -> Any:
    """Wrap tasks whose keys are ``(name, *chunk position)`` as a Dask array."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    discard_on_failure()
    layers = HighLevelGraph.from_collections(name, graph, dependencies=inputs)
    return da.Array(layers, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def in_group(task: Callable[..., NDArray[Any]], group: tuple[int, ...]) -> Any:
    """Make a task's result a chunk, with an axis of length one for each group dimension."""
    return partial(_with_leading_axes, task, len(group))


def _with_leading_axes(task: Callable[..., NDArray[Any]], count: int, *inputs: Any) -> Any:
    return task(*inputs)[(None,) * count]


def lazy_view(array: NDArray[Any], chunks: Chunks) -> Any:
    """Wrap a NumPy array for Dask without copying or hashing it."""
    import uuid

    name = f"array-{uuid.uuid4().hex}"
    positions = np.ndindex(tuple(len(sizes) for sizes in chunks))
    pieces = itertools.product(*(slices(sizes) for sizes in chunks))
    graph = {(name, *at): array[piece] for at, piece in zip(positions, pieces, strict=True)}
    return from_graph(graph, name, chunks, array.dtype, [])


def in_memory(array: Any) -> NDArray[Any]:
    """Compute on this machine's threads, straight into the result."""
    import dask.array as da

    require_result(array.shape, array.dtype)
    result = np.empty(array.shape, array.dtype)
    target: Any = _Target(result)
    da.store(array, target, lock=False, scheduler="threads")
    return result


class _Target:
    """Somewhere to store chunks that Dask names without hashing its contents."""

    def __init__(self, array: NDArray[Any]) -> None:
        self._array = array

    def __setitem__(self, index: Any, values: NDArray[Any]) -> None:
        self._array[index] = values

    def __dask_tokenize__(self) -> int:
        return id(self)


def apart(values: Any) -> Any:
    """Copy numbers that are a variable of a Dataset and also feed another of its variables.

    ``dask.compute(dataset)`` otherwise fuses them into that other and then cannot find them.
    """
    return values | False if values.dtype == bool else values + 0
