"""The null of a shared direction: any trial might as well have run backwards."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.budget import serial
from xsync.engine.memory.tiles import is_lazy
from xsync.model.errors import refusal
from xsync.model.groups import make_groups
from xsync.model.recording import Data, with_labels_loaded
from xsync.model.results import labelled
from xsync.stats.assumptions import require_distinct, warn_of_overlap
from xsync.stats.distribution import Plan, require_trials, trial_labels
from xsync.stats.resampled import RESAMPLE
from xsync.stats.shuffle_test import OwnNull
from xsync.stats.significance import Decision
from xsync.stats.subjects.permutations import Permutations

#: How the warning of ``waves`` about noise begins.
ROUGH = "Neighbouring sites have unrelated phases"


def played_backwards(
    waves: Callable[..., xr.Dataset],
    data: Data,
    options: dict[str, Any],
    decision: Decision,
    root: int,
) -> OwnNull:
    """Return the length of the mean flow, with the flow of random trials negated.

    ``data`` is a recording, or a result of ``waves``.
    """
    import dask.array as da

    require_trials(data)
    if decision.alternative == "less":
        fix = "The length of the mean flow already covers every direction."
        raise refusal("no alternative= for waves", "'less'", fix)
    options = dict(options)
    groups = make_groups(trial_labels(data), options.pop("by", None), options.pop("within", None))
    plan, fix = Plan(data, waves, options, groups, None), "Cut a long recording into segments."
    require_distinct(plan, lambda t: (len(t) - 1) * math.log(2), decision.alpha, "reversals", fix)
    warn_of_overlap(plan, "p-values are too small")
    if not (isinstance(data, xr.Dataset) and {"direction", "directionality"} <= set(data)):
        with warnings.catch_warnings():
            # Noise costs the test power, but leaves it valid.
            warnings.filterwarnings("ignore", ROUGH)
            data = waves(data, **options)
    elif options:
        fix = "They were fixed when it was computed; leave them out."
        raise refusal("only by= for a result of waves", ", ".join(f"{o}=" for o in options), fix)
    flow = _flow_of_trials(data)
    signs = (
        2 * Permutations.of(np.ones(flow.sizes["trial"], bool), decision.n_resamples, root).table
        - 1
    )
    members = [trials.index for trials in groups.members]
    terms, rest = da.asarray(flow.data).rechunk(-1), flow.shape[1:]
    shape = (*groups.shape, *rest, len(signs))
    task = partial(_mean_flows, signs, members, shape)
    index = tuple(range(terms.ndim, terms.ndim + len(shape)))
    means = da.blockwise(
        *(task, index, terms, tuple(range(terms.ndim))),
        new_axes=dict(zip(index, shape, strict=True)),
        concatenate=True,
        meta=np.empty((0,) * len(shape), complex),
    )
    coords = {str(name): c.variable for name, c in flow.coords.items() if "trial" not in c.dims}
    attrs = {**data.attrs, **groups.attributes(), "long_name": "length of the mean flow"}
    dims = (*groups.labels, *flow.dims[1:], RESAMPLE)
    lengths = labelled(
        abs(means), dims, coords | groups.coordinates(), "waves", attrs | {"units": "1"}
    )
    shared = (np.angle(means[..., 0]), {"long_name": "mean direction of travel", "units": "rad"})
    decision = replace(decision, alternative="greater")
    return OwnNull("reverse", lengths, decision, {"direction": shared}, is_lazy(flow.data))


def _flow_of_trials(result: xr.Dataset) -> xr.DataArray:
    """Average the flow, as a complex number, over the frames that edge effects do not reach."""
    direction = with_labels_loaded(result["direction"]).fillna(0)
    flow = direction.copy(
        data=(result["directionality"].variable * np.exp(1j * direction.variable)).data
    )
    if "time" in flow.dims:
        known = flow.notnull()
        if "edge" in flow.coords:
            edge = flow["edge"].astype(bool)
            known = known & (~edge | edge.all("time"))
        count = known.sum("time")
        flow = flow.where(known, 0).sum("time") * (1 / count.where(count > 0))
    return flow.transpose("trial", ...)


@serial()
def _mean_flows(signs: Array, members: list[Array], shape: tuple[int, ...], flow: Array) -> Array:
    """Map (trial, ...) to (*groups, ..., resample)."""
    flow = flow.reshape(len(flow), -1)
    known = ~np.isnan(flow)
    terms = np.where(known, flow, 0)
    means = [(signs[:, own] @ terms[own] / known[own].sum(axis=0)).T for own in members]
    return np.reshape(means, shape)
