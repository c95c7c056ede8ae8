import inspect
import warnings

import numpy as np
import pytest
import xarray as xr

import xsync
from tests.overview.examples import examples
from xsync.overview.suits import SUITS, suited
from xsync.overview.traits import variables

METHODS = {name for name in dir(xr.Dataset().sync) if not name.startswith("_")}
# They compute whatever they are given, and have their own tests over all kinds of data.
EAGER = {"plot", "animate", "explore", "save"}
# A method is tried once on each kind of data with each combination of these.
SHAPES = {"trials", "sites", "pairs", "angles"}


def offered(data):
    return {name: text for task in suited(variables(data)).values() for name, text in task.items()}


def arguments(name, data, array):
    """What a user would have to choose; all else stays at its default."""
    spikes = "spikes" in str(array.name)
    levels = tuple(np.unique(data["condition"])[:2]) if "condition" in data.coords else None
    sites = [dim for dim in array.dims if dim not in ("trial", "time")]
    first = xr.ones_like(array[{d: 0 for d in array.dims if d not in sites}].drop_attrs(), bool)
    first = first.reset_coords(drop=True).copy(data=np.arange(first.size).reshape(first.shape) < 1)
    trace = array[dict.fromkeys(sites, 0)].reset_coords(drop=True)
    start = float(data.time[0]) if "time" in data.dims else 0
    early, late = (start, start + 0.25), (start + 0.25, start + 0.5)
    measure = {"measure": xsync.coherence, "transform": xsync.Fourier(window=0.2, step=0.1)}
    measure = {"measure": xsync.sttc} if spikes else measure
    if "movie" in variables(array)[0].traits:
        measure["seed"] = first
    if array.sizes.get("trial", 1) == 1 and not spikes:
        measure |= {"over": "time", "transform": xsync.Fourier(window=0.1)}
    timed = {"measure": xsync.unitary_events, "window": 0.1} if spikes else measure
    pair = {"factor": "condition", "between": levels}
    required = pair | {
        "band": (20, 40), "cutoff": 20, "frequencies": 30, "sampling_rate": 50, "window": 0.25,
        "onsets": [start + 0.1], "epoch": late, "baseline": early, "by": "condition", "sigma": 1,
        "stimulus": "condition", "reference": "blank", "threshold": 1, "max_lag": 0.01,
        "phase": (6, 8), "amplitude": (25, 42), "transform": xsync.Fourier(window=0.25),
        "nuisance": trace, "regions": {"a": first, "b": ~first}, "a": 0, "b": 1, "target": 5,
    }  # fmt: skip
    parameters = inspect.signature(getattr(xsync, name)).parameters
    found = {
        n: required[n] for n, p in parameters.items() if p.default is p.empty and n in required
    }
    if "var" in parameters and isinstance(data, xr.Dataset) and len(data) > 1:
        found["var"] = array.name
    if "measure" in parameters:
        found |= measure if name in ("shuffle_test", "bootstrap", "compare") else timed
        found |= {"var": array.name} if isinstance(data, xr.Dataset) else {}
    per_pair = lambda: array.isel(lag=0, drop=True) * 0 + 1  # noqa: E731
    significant = lambda: xsync.bootstrap_difference(data, **found).significant  # noqa: E731
    own = {
        ("plv", "ppc", "pli", "wpli", "phase", "envelope", "itc", "phase_difference", "waves",
         "envelope_correlation", "envelope_tuning_correlation", "spike_field_ppc"):
            lambda: {"band": (20, 40)},
        ("dff",): lambda: {"baseline": early},
        ("roi",): lambda: {"center": {"y": 5, "x": 5}, "radius": 2},
        ("interpolate_frames",): lambda: {"epoch": (0.2, 0.22)},
        ("exclude_trials",): lambda: {"min_reaction_time": 0.01},
        ("power_response",): lambda: {"transform": xsync.Fourier(window=0.1, step=0.05)},
        ("fit_orientation_tuning",): lambda: {"stimulus": "direction"},
        ("fit_frequency_tuning",): lambda: {"stimulus": "spatial_frequency"},
        ("population_average",): lambda: {"height": per_pair()},
        ("match_conditions", "rank_conditions"): lambda: {"rate": per_pair()},
        ("mixed_model", "bootstrap_regression"): lambda: {"formula": "height ~ 1"},
        ("receptive_field_overlap",): lambda: {"x": first * 1.0, "y": first * 1.0},
        ("locked_or_induced",): lambda: {"significant": significant()},
        ("selectivity",): lambda: pair,
    }  # fmt: skip
    found |= next((more() for names, more in own.items() if name in names), {})
    return found, first


def refusals(data, tried):
    for name, hint in offered(data).items():
        if name in EAGER:
            continue
        variable = next(v for v in variables(data) if any(name in t for t in suited([v]).values()))
        if (case := (name, variable.kind, variable.traits & SHAPES)) in tried:
            continue
        tried.add(case)
        try:
            options, seed = arguments(name, data, variable.array)
            options |= eval(f"dict({hint.replace('...', 'seed')})", {"seed": seed})
            with warnings.catch_warnings():
                # These examples are too small for some assumptions.
                warnings.simplefilter("ignore", UserWarning)
                getattr(data.sync, name)(**options)
        except Exception as error:
            yield f"{name}: {error!r}"


def test_no_offered_method_refuses_the_data():
    tried = set()
    refused = [f"{k}, {text}" for k, data in examples().items() for text in refusals(data, tried)]
    assert not refused, "\n".join(refused)


def test_every_method_is_offered_for_some_data():
    listed = {name for names in SUITS.values() for name in names.split()}
    advice = "Say in xsync/overview/suits.py which data these suit, or remove them there"
    assert listed == METHODS, f"{advice}: {sorted(listed ^ METHODS)}"
    assert {name for data in examples().values() for name in offered(data)} == METHODS


@pytest.mark.parametrize(
    ("kind", "suit", "do_not"),
    [
        ("spikes", "ccg psth noise_correlation shuffle_test", "plv dff compare cut_trials pair"),
        ("tuned spikes", "compare direction_tuning", "spike_field_ppc"),
        ("continuous spikes", "sttc jitter_test cut_trials", "noise_correlation bootstrap"),
        ("one unit", "acg", "ccg"),
        ("fields", "coherence granger compare", "ccg dff detect_spikes"),
        ("movie", "dff waves subtract_blank", "rereference psth"),
        ("mixed", "ccg coherence spike_field_ppc", "dff remove_spikes"),
        ("psth", "fit_psth time_to_peak", "ccg psth"),
        ("plv", "pair to_matrix", "plv bandpass"),
        ("phases", "circular_mean", "median_interval auc"),
        ("test", "plot", "coherence"),
    ],
)
def test_what_is_offered_follows_the_kind_of_data(kind, suit, do_not):
    names = set(offered(examples()[kind]))
    assert names >= set(suit.split())
    assert not names & set(do_not.split())
