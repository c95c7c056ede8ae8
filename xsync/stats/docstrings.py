"""The parts of docstrings that the resampling calls share."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
_INPUT = """\
data
    A recording with several trials.
measure
    A function such as ``xsync.plv``, which is transformed once; or your own, which takes the
    recording, returns a DataArray or a number, and is called once for each resample."""
_TEST = """\
alternative
    ``"two-sided"``, ``"greater"`` or ``"less"``.
adjust
    The correction for testing many points: ``"max"`` (maximum statistic), ``"cluster"`` (the
    mass of neighbours in time, frequency, lag and image space; it speaks for a cluster, not for
    each of its points), ``"fdr"`` (false discovery rate) or ``"none"``.
family
    The dimensions to correct over; by default all. ``family="time"`` treats each pair on its own.
alpha
    ``significant`` is ``p_value <= alpha``."""
_COMMON = """\
n_resamples
    How many. Memory does not grow with them unless they are kept.
rng
    An integer or Generator. The same integer gives the same result under any chunking.
keep_resamples
    Also return ``resamples``, the value in each.
**options
    Passed to the measure; give a transform as ``transform=``. Resampling stays inside each group
    of ``by=`` and ``within=``; your own function need not accept ``within=``. Trials are the
    observations, so ``within="subject"`` speaks of those subjects only. For a claim about their
    population, give each subject's result to ``group_test``."""


def documented(function: Function) -> Function:
    """Fill ``{input}``, ``{test}`` and ``{common}`` into a docstring."""
    text = inspect.getdoc(function) or ""
    function.__doc__ = (
        text.replace("{input}", _INPUT).replace("{test}", _TEST).replace("{common}", _COMMON)
    )
    return function
