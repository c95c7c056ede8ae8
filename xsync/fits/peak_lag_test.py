"""Whether correlogram peaks gather at some lags."""

from functools import partial

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.fits.each_curve import Output, Values, each_curve, one_variable
from xsync.model.errors import listing, positive, probability, refusal, whole
from xsync.model.groups import Names, as_names
from xsync.model.recording import Data
from xsync.model.time import SLACK, tidy


def peak_lag_test(
    result: Data,
    max_lag: float,
    *,
    n_bins: int = 5,
    dim: Names = None,
    alpha: float = 0.05,
    var: str | None = None,
) -> xr.Dataset:
    """Test whether more peaks fall in a range of absolute lag than a uniform spread would give.

    A bin with o of the n peaks has ``p = P(Binomial(n, 1/n_bins) ≥ o)`` (Dong et al. 2008, eq. 19).
    Signs are pooled, since they only reflect the order within a pair. Peaks count as independent,
    which those of pairs that share a unit need not be.

    Lags from ``correlogram_peak`` or ``idxmax`` lie on the grid that their attribute ``bin_size``
    gives. A bin's share of the grid then takes the place of 1/n_bins. A maximum on the last lag
    searched is left out: it need not be a peak, and smoothing gathers maxima there.

    Parameters
    ----------
    result
        Peak lags in seconds, or a Dataset with ``peak_lag``. NaN is left out.
    max_lag
        Seconds within which the peaks were searched for. For lags that do not record their search,
        a larger value makes the inner bins significant by itself.
    n_bins
        Equal bins from 0 to ``max_lag``. Each includes its lower edge, the last also its upper.
    dim
        The dimension(s) to pool; by default all.
    alpha
        ``significant`` is ``p_adjusted <= alpha``.
    var
        The variable of a Dataset; by default ``peak_lag``.

    Returns
    -------
    A Dataset over ``absolute_lag``, the bins' lower edges: ``n_peaks``, ``expected``, the paper's
    uncorrected ``p_value``, ``p_adjusted`` (Bonferroni, over the bins) and ``significant``.

    Examples
    --------
    >>> lags = xr.DataArray([0.001, -0.004, 0.012, 0.0, -0.07], dims="pair")
    >>> found = lags.sync.peak_lag_test(0.1)
    >>> found.n_peaks.values, round(float(found.p_value[0]), 5)
    (array([4, 0, 0, 1, 0]), 0.00672)
    """
    if isinstance(result, xr.Dataset) and var is None and "peak_lag" in result:
        var = "peak_lag"
    lags = one_variable(result, var)
    if "lag" in lags.dims:
        fix = "Find the peaks first, as with ccg.idxmax('lag')."
        raise refusal("the lags of peaks", "whole correlograms", fix)
    pooled = as_names(dim) or lags.dims
    if not pooled or not set(pooled) <= set(lags.dims):
        expected = f"dimensions to pool among {listing(lags.dims)}"
        raise refusal(expected, listing(pooled), "Pass the peaks of many pairs.")
    reach, n_bins = positive("max_lag", max_lag, "seconds"), whole("n_bins", n_bins, 2)
    along = "absolute_lag"
    edges = tidy(np.arange(n_bins) * reach / n_bins)
    labels = {along: xr.Variable(along, edges, {"long_name": "lower edge of |lag|", "units": "s"})}
    outputs = {
        "n_peaks": Output("peaks in the bin", "1", along, int),
        "expected": Output("peaks expected by chance", "1", along),
        "p_value": Output("binomial p-value, uncorrected", "1", along),
        "p_adjusted": Output("binomial p-value, corrected for the bins", "1", along),
        "significant": Output("more peaks than chance", "1", along, bool),
    }
    task = partial(_binomial, reach, *_chance(lags, reach, n_bins), probability("alpha", alpha))
    attrs = {"long_name": "binomial test of peak lags", "max_lag": reach, "alpha": alpha}
    return each_curve(task, [lags], pooled, outputs, attrs, labels, batch=None)


def _chance(lags: xr.DataArray, reach: float, n_bins: int) -> tuple[float, Array]:
    """Return the absolute lag from which maxima are left out, and each bin's share of the rest."""
    if "bin_size" not in lags.attrs:
        return np.inf, np.full(n_bins, 1 / n_bins)
    step = float(lags.attrs["bin_size"])
    searched = min(reach, lags.attrs.get("search", lags.attrs.get("max_lag", reach)))
    last = int(searched / step + SLACK)
    possible = _histogram(np.arange(1 - last, last)[None] * step, reach, n_bins)[0]
    if np.count_nonzero(possible) < 2:
        expected = f"peaks that could lie in several of {n_bins} bins up to {reach:g} s"
        received = f"a search within {searched:g} s, in steps of {step:g} s"
        raise refusal(expected, received, "Give the range searched as max_lag, or search wider.")
    return (last - 0.5) * step, possible / possible.sum()


def _histogram(lags: Array, reach: float, n_bins: int) -> Array:
    bins = np.minimum(np.floor(np.abs(lags) / reach * n_bins + SLACK), n_bins - 1)
    return np.asarray((bins[..., None] == np.arange(n_bins)).sum(axis=1))


def _binomial(reach: float, end: float, shares: Array, alpha: float, lags: Array) -> Values:
    from scipy.special import bdtrc

    lags, n_bins = np.abs(lags.reshape(len(lags), -1)), len(shares)
    if (lags > reach * (1 + SLACK)).any():
        received = f"one at {np.nanmax(lags):g} s"
        raise refusal(f"peaks within max_lag, {reach:g} s", received, "Give the range searched.")
    counts = _histogram(np.where(lags < end, lags, np.nan), reach, n_bins)
    total = counts.sum(axis=1, keepdims=True)
    p = np.where(total > 0, bdtrc(counts - 1, total, shares), np.nan)
    adjusted = np.minimum(p * n_bins, 1)
    return {
        "n_peaks": counts,
        "expected": total * shares,
        "p_value": p,
        "p_adjusted": adjusted,
        "significant": adjusted <= alpha,
    }
