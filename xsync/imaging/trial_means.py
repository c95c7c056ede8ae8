"""Subtracting a mean over trials: the blank condition's, or each condition's own."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import Budget
from xsync.engine.memory.chains import Step, chained
from xsync.engine.memory.tiles import is_lazy, rechunk
from xsync.imaging.blockwise import (
    Same,
    as_dask,
    as_given,
    in_tiles,
    mapped,
    replaced,
)
from xsync.imaging.exchangeable import pair_differences, spend_last_trials
from xsync.model.errors import listing, one_of, refusal
from xsync.model.groups import Names, as_names, make_groups, trial_codes
from xsync.model.recording import Recording, as_recording
from xsync.model.results import EVOKED_REMOVED
from xsync.model.sites import Index
from xsync.progress import with_progress

_ALL_TRIALS = "all trials"


@with_progress
def subtract_blank(
    data: Same,
    blank: Any = "blank",
    *,
    factor: str = "condition",
    within: Names = None,
    var: str | None = None,
) -> Same:
    """Subtract the mean of the blank trials from every trial, at each time and pixel.

    This removes what repeats without a stimulus, such as the heartbeat when it triggers the camera
    (Gilad et al. 2012). The blank trials stay in the result, where they average zero. They thus
    hold one observation fewer than they count.

    Parameters
    ----------
    data
        A recording, usually ΔF/F.
    blank
        The blank trials: their value of ``factor``, a boolean for each trial, or a recording of
        their own. That must have the same times and sites, and have had the same ``dff``,
        ``remove_bleaching`` and ``smooth_pixels``.
    factor
        The trial coordinate in which to look for that value.
    within
        Trial coordinate(s), such as the session. Each value has its own blank mean.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    The recording in its own units; NaN where no blank trial was recorded.

    Examples
    --------
    >>> trials = {"condition": ["blank", "blank", "grating"]}
    >>> values = np.array([[1.0, 3], [3, 5], [2, 9]])
    >>> data = xsync.from_array(values, ("trial", "time"), sampling_rate=100, trials=trials)
    >>> data.sync.subtract_blank().signal.values[2]
    array([0., 5.])
    """
    recording = as_recording(data, var, sites=False)
    values, size = recording.array.data, recording.n_trials
    if isinstance(blank, xr.Dataset | xr.DataArray) and "time" in blank.dims:
        if within is not None:
            fix = "Join the two with xr.concat along 'trial', and label the blank trials."
            raise refusal("blank trials among the data with within=", "a separate recording", fix)
        values = _joined(recording, blank, var)
        sets = [(np.arange(size), np.arange(size, len(values)))]
    else:
        sets = _blank_sets(recording, _is_blank(recording, blank, factor), within)
    attrs = {"blank_trials": sum(len(blanks) for _, blanks in sets)}
    result = _less_means("subtract-blank", values, sets, 1, recording.precision)
    if not is_lazy(recording.array.data) and not _holds_dask(blank):
        result = as_given(result, None)
    return replaced(data, recording.array, result, attrs)


def _holds_dask(blank: Any) -> bool:
    return "time" in getattr(blank, "dims", ()) and blank.__dask_graph__() is not None


def _is_blank(recording: Recording, blank: Any, factor: str) -> Array:
    if np.ndim(blank) == 0:
        codes, labels = trial_codes(recording.array, factor, "factor")
        label = blank.item() if isinstance(blank, xr.DataArray) else blank
        if label not in (known := labels.values.tolist()):
            fix = "Name the blank condition, as in subtract_blank(0, factor='contrast')."
            raise refusal(f"blank among the values of {factor}, {listing(known)}", repr(label), fix)
        return np.asarray(codes == known.index(label))
    if isinstance(blank, xr.DataArray) and "trial" in blank.indexes:
        ours = recording.array.indexes.get("trial")
        if ours is not None and not ours.equals(blank.indexes["trial"]):
            fix = "Build it from the same trials, after any selection or sorting."
            raise refusal(f"blank for trials {listing(ours)}", listing(blank.trial.values), fix)
    chosen = np.asarray(blank)
    if chosen.dtype != bool or chosen.shape != (recording.n_trials,):
        expected = f"blank to be one label, a recording, or {recording.n_trials} booleans"
        fix = "For several labels write data.condition.isin([...])."
        raise refusal(expected, f"shape {chosen.shape} of {chosen.dtype}", fix)
    return chosen


def _blank_sets(recording: Recording, chosen: Array, within: Names) -> list[tuple[Index, Index]]:
    strata = make_groups(recording.array, None, within).members[0].split()
    for trials in strata:
        if not chosen[trials].any():
            names = as_names(within)
            expected = "a blank trial" + f" for each value of {listing(names)}" * bool(names)
            received = f"none among the trials at positions {listing(trials)}"
            raise refusal(expected, received, "Subtract the blank before selecting trials.")
    return [(trials, trials[chosen[trials]]) for trials in strata]


def _joined(recording: Recording, blank: xr.Dataset | xr.DataArray, var: str | None) -> Any:
    """Return the trials of a recording followed by those of its blank."""
    import dask.array as da

    ours, name = recording.array, var if isinstance(blank, xr.Dataset) else None
    other = as_recording(blank, name, sites=False)
    fix = "Select, bin and correct both in the same way."
    sizes = [{dim: n for dim, n in a.sizes.items() if dim != "trial"} for a in (ours, other.array)]
    if sizes[0] != sizes[1]:
        raise refusal(f"a blank of sizes {sizes[0]}", str(sizes[1]), fix)
    ends = [time.at([0, time.size - 1]) for time in (recording.time, other.time)]
    if np.abs(ends[0] - ends[1]).max() > 0.01 / recording.time.rate:
        raise refusal(f"a blank that spans {listing(ends[0])} s", f"{listing(ends[1])} s", fix)
    for dim in set(recording.site_dims) & set(ours.indexes) & set(other.array.indexes):
        if not ours.indexes[dim].equals(other.array.indexes[dim]):
            expected = f"a blank with the {dim} labels {listing(ours.indexes[dim])}"
            raise refusal(expected, listing(other.array.indexes[dim]), fix)
    _require_same_steps(ours, other.array, fix)
    tiles, theirs = in_tiles(ours.data), other.array.transpose(*ours.dims).data
    chunks = ((other.n_trials,), *tiles.chunks[1:])
    budget = Budget.current(lazy=is_lazy(theirs))
    return da.concatenate([tiles, rechunk(as_dask(theirs, [0, 1]), chunks, budget)])


def _require_same_steps(data: xr.DataArray, blank: xr.DataArray, fix: str) -> None:
    """Refuse a blank that would bring back what was removed from the data, or the reverse."""
    units = [_unit(array) for array in (data, blank)]
    if None not in units and units[0] != units[1]:
        raise refusal("data and blank in the same unit", listing(units), fix)
    # Plain xarray may drop attributes. Only where that of dff is left does a missing one count.
    if "dff_baseline" in data.attrs and "dff_baseline" in blank.attrs:
        for key in ("dff_baseline", "bleaching_baseline", "smoothing_sigma"):
            ours, theirs = (np.ravel(array.attrs.get(key, ())).tolist() for array in (data, blank))
            if ours != theirs:
                received = f"{key} {listing(ours)} in the data and {listing(theirs)} in the blank"
                raise refusal("data and blank that were corrected alike", received, fix)


def _unit(array: xr.DataArray) -> str | None:
    return array.attrs.get("units", "counts" if array.dtype.kind in "iu" else None)


@with_progress
def subtract_evoked(
    data: Same, by: Names = None, *, exchangeable: bool | str = False, var: str | None = None
) -> Same:
    """Subtract from each trial the mean of its group's trials, at each time and site.

    What remains is the activity that is not locked to the stimulus. For a spectral measure prefer
    its ``remove_evoked=True``, which also corrects the bias and is redone in every resample.

    Parameters
    ----------
    data
        Any recording with several trials.
    by
        Trial coordinate(s). Each value has its own mean; by default all trials share one.
    exchangeable
        Make trials that ``auc`` and other tests may compare between the groups. The M residuals of
        a mean depend on each other and have lost 1 / M of their variance, which those tests take
        for an effect. This spends each group's last recorded trial, which becomes NaN: the others
        lose ``1 / (√M + 1)`` of its residual too. They are then uncorrelated and have their full
        variance, and are independent if the noise is Gaussian (Theil's BLUS residuals).
        Trials of unequal power leak into each other, which makes tests liberal and gives a warning.
        ``"pairs"`` is exact for any noise, and costs half the trials: each trial less the next of
        its group, over √2, takes the place of the first, and the second becomes NaN.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    The recording in its own units; NaN where fewer than two trials of the group were recorded.
    The scalar coordinate ``evoked_removed`` names the grouping, so that a later comparison can
    refuse trials that are not exchangeable; ``exchangeable`` does not add it.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(rng=0).sync.subtract_evoked()
    >>> bool(abs(lfp.lfp.mean("trial")).max() < 1e-12), lfp.evoked_removed.item()
    (True, 'all trials')
    """
    if isinstance(exchangeable, str):
        one_of("exchangeable", exchangeable, ("pairs",))
    recording = as_recording(data, var, sites=False)
    groups = make_groups(recording.array, by)
    fix = "One trial less its own mean is zero; drop that trial, or group more coarsely."
    groups.require(lambda trials: len(trials) > 1, "at least 2 trials in each group", fix)
    sets = [(trials.index, trials.index) for trials in groups.members if len(trials)]
    values = recording.array.data
    result = _less_means("subtract-evoked", values, sets, 2, recording.precision)
    if exchangeable:
        kernel = pair_differences if exchangeable == "pairs" else spend_last_trials
        spend = partial(kernel, [trials for trials, _ in sets])
        result = as_given(mapped("exchangeable", spend, recording.precision, result), values)
        attrs = {"exchangeable_within": ", ".join(as_names(by)) or _ALL_TRIALS}
        return replaced(data, recording.array, result, attrs)
    result, mark = as_given(result, values), _grouping(recording.array, by)
    return replaced(data, recording.array, result, {}).assign_coords({EVOKED_REMOVED: ((), mark)})


def _grouping(array: xr.DataArray, by: Names) -> Array:
    """Name the coordinates that trials were centred by; centring again undoes no earlier one."""
    earlier = str(np.asarray(array.coords.get(EVOKED_REMOVED, _ALL_TRIALS))).split(", ")
    names = [name for name in dict.fromkeys([*earlier, *as_names(by)]) if name != _ALL_TRIALS]
    return np.array(", ".join(names) or _ALL_TRIALS, object)


def _less_means(
    name: str, values: Any, sets: Sequence[tuple[Index, Index]], least: int, dtype: Any
) -> Any:
    """For each (targets, sources), take the mean of the source trials from the target trials."""
    array, size = in_tiles(values), sum(len(targets) for targets, _ in sets)
    step = Step(name, partial(_subtract_means, sets, least), dtype, (0,))
    result = chained(step, array, array.chunks, Budget.current(lazy=is_lazy(values)))
    return result if size == len(result) else result[:size]


def _subtract_means(sets: Sequence[tuple[Index, Index]], least: int, tile: Array) -> Array:
    from xsync.kernels.imaging.means import subtract_mean

    for targets, sources in sets:
        rows, averaged = np.array(targets, np.intp), np.array(sources, np.intp)
        if not subtract_mean(tile.reshape(len(tile), -1), rows, averaged, least):
            has_gaps(tile[sources])  # Refuses infinite values.
    return tile
