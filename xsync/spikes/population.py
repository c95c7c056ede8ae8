"""Lining pairs up by how well a condition drives them, and averaging over pairs."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.tiles import apart
from xsync.model.errors import listing, number, refusal
from xsync.model.results import REVERSAL, Result, flat_attributes, storable, without_encoding
from xsync.progress import with_progress
from xsync.spikes.derived import along, as_result, derived, per_pair

_RATE = {"long_name": "firing rate in the chosen condition", "units": "Hz"}
# Tells xarray that lazy objects are text, so that it can store them without loading them first.
_TEXT = np.dtype(object, metadata={"element_type": str})


@with_progress
def rank_conditions(result: Result, rate: xr.DataArray, stimulus: str | None = None) -> Result:
    """Order each pair's conditions from the highest rate to the lowest (Kohn & Smith 2005).

    Equal rates keep the conditions' order. A condition whose rate is NaN comes last, as NaN.

    Parameters
    ----------
    result
        Any result over conditions, as from ``by="direction"``.
    rate
        From ``pair_rate`` with the same pairs and ``by``; for single units, ``firing_rate``.
    stimulus
        The dimension of the conditions, if ``by`` made several.

    Returns
    -------
    The result with ``rate_rank``, from 1, in place of the conditions. The condition's label and
    ``rate`` become coordinates over (rate_rank, pair).

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(shared_gain=0.3, rng=0)
    >>> spikes = spikes.assign_coords(drive=xr.where(spikes.gain > 1, "strong", "feeble"))
    >>> r_sc = spikes.sync.noise_correlation(by="drive")
    >>> ranked = r_sc.sync.rank_conditions(spikes.sync.pair_rate(by="drive"))
    >>> ranked.sync.pair(0, 1).drive.values.tolist()
    ['strong', 'feeble']
    """
    dim, rate = _conditions(result, rate, stimulus)
    places: xr.Variable = along(rate, dim, _descending, 1, keep=True)[0]
    order = xr.Variable((*places.dims[:-1], "rate_rank"), places.data)
    ranks = xr.Variable("rate_rank", np.arange(rate.sizes[dim]) + 1, {"long_name": "rank by rate"})
    return _chosen(result, rate, dim, order).assign_coords(rate_rank=ranks)


@with_progress
def match_conditions(
    result: Result, rate: xr.DataArray, target: xr.DataArray | float, stimulus: str | None = None
) -> Result:
    """Pick, for each pair, the condition whose rate is nearest a target (Kohn & Smith 2005).

    Synchrony depends on rate, so this lets two kinds of stimulus be compared at the same drive. The
    nearest may still be far: check the coordinate ``rate``.

    Parameters
    ----------
    result
        Any result over conditions, as from ``by="contrast"``.
    rate
        From ``pair_rate`` with the same pairs and ``by``; for single units, ``firing_rate``.
    target
        Hertz: a number, or one for each pair, such as its rate at the worst orientation.
    stimulus
        The dimension of the conditions, if ``by`` made several.

    Returns
    -------
    The result without the conditions' dimension, NaN where the target or every rate is. The
    condition's label and ``rate`` become coordinates over pair.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(shared_gain=0.3, rng=0)
    >>> spikes = spikes.assign_coords(drive=xr.where(spikes.gain > 1, "strong", "feeble"))
    >>> r_sc = spikes.sync.noise_correlation(by="drive")
    >>> r_sc.sync.match_conditions(spikes.sync.pair_rate(by="drive"), 15).drive.values[0]
    'feeble'
    """
    dim, rate = _conditions(result, rate, stimulus)
    if isinstance(target, xr.DataArray):
        wanted = per_pair(rate, target, "target", dim)
    else:
        wanted = xr.Variable((), number("target", target, "hertz"))
    return _chosen(result, rate, dim, along(rate, dim, _nearest, 1, wanted)[0])


@with_progress
def population_average(result: xr.DataArray, height: xr.DataArray) -> xr.Dataset:
    """Average correlograms over pairs, each first divided by a peak height (Kohn & Smith 2005).

    Pairs then count alike, whatever their size. To compare conditions, divide all of a pair's by
    one height: the paper takes ``peak.height.sel(rate_rank=1)``. Each pair keeps its stored order,
    so the sign of an average lag means something only if that order does.

    Parameters
    ----------
    result
        Correlograms, or any result over ``pair``.
    height
        What to divide each pair by. A pair is left out where this is NaN or not positive, so
        ``height.where(significant)`` selects pairs. Do select: a pair without a peak has a height
        near zero, and would swamp the rest.

    Returns
    -------
    A Dataset without ``pair``: ``average``, its standard error ``sem``, and ``n_pairs``. Pairs that
    share a unit are not independent, so ``sem`` is then too small.

    Examples
    --------
    >>> ccg = xsync.simulate.spikes(synchrony=0.3, rng=0).sync.ccg()
    >>> height = ccg.sync.correlogram_peak().height
    >>> round(float(ccg.sync.population_average(height).average.sel(lag=0)), 2)
    1.0
    """
    if not isinstance(result, xr.DataArray) or "pair" not in result.dims:
        received = f"a {type(result).__name__} over {listing(result.dims)}"
        raise refusal("a DataArray with a 'pair' dimension", received, "Pass the result of ccg.")
    scale = xr.DataArray(per_pair(result, height, "height"))
    # A sparse correlogram can be zero near its centre but for rounding, which must not be a height.
    size = abs(result).fillna(0).max([dim for dim in result.dims if dim not in scale.dims])
    scaled = result.variable / scale.where(scale > 1e-9 * xr.DataArray(size.variable)).variable
    count = scaled.notnull().sum("pair")
    mean = scaled.sum("pair", skipna=True) / count.where(count > 0)
    variance = ((scaled - mean) ** 2).sum("pair", skipna=True) / (count - 1).where(count > 1)
    found = {
        "average": (apart(mean), f"peak-normalised {result.attrs.get('long_name', 'average')}"),
        "sem": ((variance / count) ** 0.5, "standard error over pairs"),
        "n_pairs": (apart(count), "number of pairs"),
    }
    return xr.Dataset(
        {
            name: derived(result, values, name, {"long_name": text, "units": "1", REVERSAL: None})
            for name, (values, text) in found.items()
        }
    )


def _conditions(
    result: Result, rate: xr.DataArray, stimulus: str | None
) -> tuple[str, xr.DataArray]:
    """Return the dimension of the conditions, and the rates, checked against the result."""
    if stimulus is None:
        grouped = rate["n_trials"].dims if "n_trials" in getattr(rate, "coords", ()) else ()
        if len(grouped) != 1:
            fix = "Compute the rate with by=, or name one: stimulus='direction'."
            raise refusal("rates over one dimension of conditions", listing(grouped), fix)
        stimulus = str(grouped[0])
    rate = as_result(rate, stimulus, f"pair_rate(by={stimulus!r})")
    arrays = result.data_vars.values() if isinstance(result, xr.Dataset) else [result]
    per_pair(max(arrays, key=lambda a: len(set(a.dims) & set(rate.dims))), rate, "rate")
    return stimulus, rate


def _descending(rates: Array) -> tuple[Array]:
    order = np.argsort(-rates, axis=-1, kind="stable")
    return (np.where(np.isnan(np.take_along_axis(rates, order, -1)), np.nan, order),)


def _nearest(rates: Array, target: Array) -> tuple[Array]:
    return (_descending(-np.abs(rates - np.asarray(target)[..., None]))[0][..., 0],)


def _chosen(result: Result, rate: xr.DataArray, dim: str, choice: xr.Variable) -> Result:
    """Take each pair's own conditions from everything that runs over them."""
    coords: dict[Hashable, xr.Variable] = {
        name: _take(storable(c.variable) if name == dim else c.variable, dim, choice)
        for name, c in result.coords.items()
    }
    coords["rate"] = _take(xr.Variable(rate.dims, rate.data, _RATE), dim, choice)
    if isinstance(result, xr.Dataset):
        variables = {name: _take(v.variable, dim, choice) for name, v in result.data_vars.items()}
        return without_encoding(xr.Dataset(variables, coords, _without(result.attrs, dim)))
    values = _take(result.variable, dim, choice)
    attrs = _without(result.attrs, dim)
    return without_encoding(xr.DataArray(values.data, coords, values.dims, result.name, attrs))


def _without(attrs: dict[Hashable, object], dim: str) -> dict[str, object]:
    return flat_attributes({**attrs, "chosen_by_rate": dim})


def _take(variable: xr.Variable, dim: str, choice: xr.Variable) -> xr.Variable:
    """Index ``dim`` by positions that are NaN where there is no condition to take."""
    if dim not in variable.dims:
        return variable
    ranked = ["rate_rank"] * ("rate_rank" in choice.dims)
    base = variable.to_base_variable()
    if base.dtype.kind in "iu":
        base = base.astype(float)
    blank = {"b": False, "O": "", "U": "", "T": ""}.get(base.dtype.kind, np.nan)

    def take(values: Array, positions: Array) -> Array:
        positions = np.asarray(positions if ranked else np.asarray(positions)[..., None])
        shape = np.broadcast_shapes(values.shape[:-1], positions.shape[:-1])
        index = np.broadcast_to(np.nan_to_num(positions).astype(int), (*shape, positions.shape[-1]))
        taken = np.take_along_axis(np.broadcast_to(values, (*shape, values.shape[-1])), index, -1)
        np.copyto(taken, np.array(blank).astype(values.dtype), where=np.isnan(positions))
        return taken if ranked else taken[..., 0]

    taken: xr.Variable = xr.apply_ufunc(
        take,
        base.chunk({dim: -1}) if base.chunks or choice.chunks else base,
        choice,
        input_core_dims=[[dim], ranked],
        output_core_dims=[ranked],
        output_dtypes=[base.dtype],
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    order = [name for old in variable.dims for name in (ranked if old == dim else [old])]
    taken = taken.transpose(*order, ...)
    values = taken.data
    if base.dtype.kind == "O" and taken.chunks:
        # Lazy text reaches Zarr in the order of memory: a transposed view is stored scrambled.
        values = values.map_blocks(np.copy, "C", meta=np.empty((0,) * values.ndim, _TEXT))
    return xr.Variable(taken.dims, values, variable.attrs)
