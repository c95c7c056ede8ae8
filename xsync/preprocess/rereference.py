"""Subtracting a new reference from field potentials."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import Budget, serial
from xsync.engine.memory.tiles import (
    even_chunks,
    in_memory,
    is_lazy,
    lazy_view,
    rechunk,
    tile_shape,
)
from xsync.model.bad_sites import BAD, bad_sites, good_sites, select_good
from xsync.model.errors import listing, refusal
from xsync.model.recording import Recording
from xsync.model.sites import Index, Sites, locate, named, per_site, select, site_coordinates
from xsync.preprocess.variables import (
    Same,
    holds_spikes,
    on_own_clock,
    pick_signal,
    required_clocks,
    result_like,
    with_step,
    with_variable,
)
from xsync.progress import with_progress

_KIND, _POTENTIALS = "channel_type", ["eeg", "ecog", "seeg", "dbs"]


@with_progress
def rereference(data: Same, to: str | Sites = "average", *, var: str | None = None) -> Same:
    """Subtract a new reference from every site, or take differences between sites.

    Whatever the reference picks up is in every site, and looks like synchrony at zero lag. An
    average reference spreads a little of each site to all others, and two bipolar sites that share
    a contact are coherent through it. Only pairs without a common contact are free of both.

    Parameters
    ----------
    data
        A recording of field potentials.
    to
        ``"average"``, a list of labels or a boolean mask: subtracts the mean of those sites. Sites
        marked bad never enter it, and at each sample it is the mean of the sites that are not NaN.
        If a coordinate ``channel_type`` marks EEG, ECoG, sEEG or DBS, as that of MNE does, other
        channels such as EOG stay as they are, and out of the average.

        A list of (a, b): gives one bipolar site ``a - b`` for each, labelled ``"a-b"``. It is NaN
        or bad if either contact is. Facts about the contacts are kept where they agree, floats such
        as depth become midpoints, and the rest end in ``_anode`` (a) and ``_cathode`` (b).
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    The recording with the new signal, as floats.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_channels=4, rng=0)
    >>> bool(abs(lfp.sync.rereference().lfp.mean("channel")).max() < 1e-6)
    True
    >>> lfp.sync.rereference([(0, 1), (2, 3)]).channel.values.tolist()
    ['0-1', '2-3']
    """
    array = pick_signal(data, var)
    if holds_spikes(array):
        fix = "Name the field potential with var=. If these are no spikes, correct their labels."
        raise refusal("a continuous signal to rereference", f"spikes ({array.name!r})", fix)
    recording = on_own_clock(array, sites=True)
    chosen: Any = to
    if isinstance(to, Iterable) and not isinstance(to, str | xr.DataArray):
        chosen = to if getattr(to, "dtype", None) == np.bool_ else list(to)
    # Where a site's own label is a tuple, as a pixel's is, a list of tuples names sites.
    plain = sum(recording.array.get_index(dim).nlevels for dim in recording.site_dims) == 1
    if plain and isinstance(chosen, list) and any(np.ndim(item) for item in chosen):
        return _bipolar(data, array, recording, chosen)
    average = isinstance(to, str) and to == "average"
    changed = _of_the_brain(recording)
    sites = _average(recording, changed) if average else _listed(recording, chosen)
    step = partial(_less_mean, sites, changed, 1 + average, recording.precision)
    values = _mapped(array, recording, step, recording.site_shape)
    text = f"the average of {len(sites)} sites" if average else named(recording, sites)
    attrs = with_step(array, f"rereference to {text}")
    return with_variable(data, array.name, result_like(array, values, attrs))


def _of_the_brain(recording: Recording) -> Array:
    """Return which sites get the new reference: all, unless some are typed as its potentials."""
    kinds = site_coordinates(recording).get(_KIND)
    found = np.isin([] if kinds is None else per_site(recording, kinds), _POTENTIALS)
    return found if found.any() else np.ones(recording.n_sites, bool)


def _average(recording: Recording, among: Array) -> Index:
    if among.sum() < 2:
        raise refusal("at least 2 sites to average", "1", "Nothing would be left of it.")
    sites = good_sites(recording, np.flatnonzero(among), "the recording", least=2)
    kinds = site_coordinates(recording).get(_KIND)
    if kinds is not None and len(found := set(per_site(recording, kinds)[sites])) > 1:
        fix = f"Select one kind first, or name it, as in to=data.{_KIND} == {min(found)!r}."
        raise refusal(f"sites of one {_KIND} to average", listing(sorted(found)), fix)
    return sites


def _listed(recording: Recording, to: Any) -> Index:
    if not isinstance(to, Iterable) or getattr(to, "ndim", 1) == 0:
        expected = "to= to be 'average', a list of labels, a mask, or a list of (a, b)"
        raise refusal(expected, repr(to), "For one site write to=[label].")
    good_sites(recording, select(recording, to, "to="), "to=")
    return select_good(recording, to, "to=")


def _bipolar(data: Same, array: xr.DataArray, recording: Recording, pairs: list[Any]) -> Same:
    dim = recording.site_dims[0]
    if any(np.ndim(pair) != 1 or len(pair) != 2 for pair in pairs):
        fix = "Write to=[(a, b), ...] for bipolar sites, or to=[a, b, ...] for a mean."
        raise refusal("only pairs of labels in to=", listing(pairs), fix)
    a, b = (locate(recording, [pair[side] for pair in pairs], "to=") for side in (0, 1))
    index = recording.array.get_index(dim)
    labels = [f"{one}-{other}" for one, other in zip(index[a], index[b], strict=True)]
    if (a == b).any() or len(set(labels)) < len(labels):
        raise refusal("distinct pairs of two sites in to=", listing(labels), "Correct the list.")
    variables: Any = data.data_vars if isinstance(data, xr.Dataset) else {}
    if others := [k for k, v in variables.items() if dim in v.dims and k != array.name]:
        fix = f"Bipolar sites replace them. Keep the signal alone, with data[[{array.name!r}]]."
        raise refusal(f"one variable along {dim!r}", f"also {listing(others)}", fix)
    coords = {dim: xr.Variable(dim, np.array(labels, object))}
    for name, fact in site_coordinates(recording).items():
        one, other = fact[a], fact[b]
        if name == BAD:
            coords[name] = one.copy(data=bad_sites(recording)[a] | bad_sites(recording)[b])
        elif name != dim and np.array_equal(one, other):
            coords[name] = one
        elif name != dim and fact.dtype.kind == "f":
            coords[name] = one.copy(data=(one.values + other.values) / 2)
        else:
            coords |= {f"{name}_anode": one, f"{name}_cathode": other}
    values = _mapped(array, recording, partial(_differences, a, b, recording.precision), a.shape)
    stale = [name for name, c in data.coords.items() if dim in c.dims]
    result = data.drop_vars(stale).isel({dim: a}).assign_coords(coords)
    attrs = with_step(array, "rereference to bipolar sites")
    return with_variable(result, array.name, result_like(array, values, attrs))


def _mapped(array: xr.DataArray, recording: Recording, step: Any, shape: tuple[int, ...]) -> Any:
    """Run a step from (trial, time, site) to sites of ``shape``; return the array's own axes."""
    values = recording.array.data
    lazy = is_lazy(values)
    budget, whole = Budget.current(lazy=lazy), tuple((size,) for size in recording.site_shape)
    frames = max(1, budget.block / (8 * recording.n_sites))
    if not lazy or math.prod(values.numblocks[2:]) > 1:
        chunks = even_chunks(values.shape[:2], tile_shape(values.shape[:2], frames)) + whole
        values = rechunk(values, chunks, budget) if lazy else lazy_view(values, chunks)
    values = values.map_blocks(
        partial(_on_flat_sites, step, shape),
        chunks=(*values.chunks[:2], *((size,) for size in shape)),
        meta=np.empty((0,) * values.ndim, recording.precision),
    )
    dims = ("trial", required_clocks(array)[0], *recording.site_dims)
    result = xr.Variable(dims, values if lazy else in_memory(values))
    return (result if "trial" in array.dims else result[0]).transpose(*array.dims).data


@serial()
def _on_flat_sites(step: Any, shape: tuple[int, ...], block: Array) -> Array:
    return np.asarray(step(block.reshape(*block.shape[:2], -1))).reshape(block.shape[:2] + shape)


def _less_mean(
    sites: Index, changed: Array, fewest: int, dtype: np.dtype[Any], samples: Array
) -> Array:
    own = samples if len(sites) == samples.shape[2] else samples.take(sites, axis=2)
    if has_gaps(own):
        count = np.count_nonzero(~np.isnan(own), axis=2)
        mean = np.nansum(own, axis=2, dtype=float) / np.where(count < fewest, np.nan, count)
    else:
        mean = own.mean(axis=2, dtype=float)
    result = np.empty(samples.shape, dtype)
    np.subtract(samples, mean[..., None], out=result)
    result[..., ~changed] = samples[..., ~changed]
    return result


def _differences(a: Index, b: Index, dtype: np.dtype[Any], samples: Array) -> Array:
    return np.asarray(np.subtract(samples.take(a, axis=2), samples.take(b, axis=2), dtype=dtype))
