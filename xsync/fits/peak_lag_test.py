"""Whether correlogram peaks gather at some lags."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.independence import warn_if_dependent
from xsync.engine.memory.tiles import is_lazy
from xsync.fits.each_curve import Output, Values, each_curve, one_variable
from xsync.model.errors import listing, positive, probability, refusal, warn_assumption, whole
from xsync.model.groups import Names, as_names
from xsync.model.recording import Data
from xsync.model.time import SLACK, tidy
from xsync.progress import with_progress


@with_progress
def peak_lag_test(
    result: Data,
    max_lag: float,
    *,
    n_bins: int = 5,
    dim: Names = None,
    alpha: float = 0.05,
    var: str | None = None,
) -> xr.Dataset:
    """Test whether the peaks of many correlograms gather at some lags.

    It asks whether more peaks fall in a range of absolute lag than a uniform spread would give. A
    bin with o of the n peaks has ``p = P(Binomial(n, 1/n_bins) ≥ o)`` (Dong et al. 2008, eq. 19).
    Signs are pooled, since they only reflect the order within a pair. Peaks count as independent,
    which those of pairs that share a unit need not be.

    Lags from ``correlogram_peak`` or ``idxmax`` lie on the grid that their attribute ``bin_size``
    gives. A bin's share of the grid then takes the place of 1/n_bins. A maximum on the last lag
    searched is left out: it need not be a peak, and smoothing gathers maxima there. Attributes
    outlive ``.sel`` and arithmetic, so the call warns where the lags contradict them.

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

    Notes
    -----
    Lags without ``bin_size`` count as continuous, and a thinned grid is read from the lags
    themselves. The call warns of lags that are off the grid, as averaged ones are. Given enough
    peaks, it warns if they fill a narrower range and then stop, as after
    ``ccg.sel(lag=...).idxmax("lag")``. It also warns of too few peaks to reach ``alpha``, and of a
    pooled dimension along which each pair's peak repeats.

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
    search, lazy = _Search.of(lags, reach, n_bins), is_lazy(lags.data)
    task = partial(_binomial, search, probability("alpha", alpha), lazy)
    attrs = {"long_name": "binomial test of peak lags", "max_lag": reach, "alpha": alpha}
    found = each_curve(task, [lags], pooled, outputs, attrs, labels, batch=None)
    warn_if_dependent(abs(lags), pooled)
    if lazy:
        _warn_if_too_few(math.prod(lags.sizes[name] for name in pooled), n_bins, alpha)
    else:
        search.check(np.abs(lags.values))
        _warn_if_too_few(int(found["n_peaks"].sum(along).max()), n_bins, alpha)
    return found


@dataclass(frozen=True)
class _Search:
    """Which lags a peak could have had, by the attributes as far as the values bear them out."""

    reach: float
    n_bins: int
    step: float | None
    searched: float
    #: Whether the range is that of whole correlograms, which ``.sel`` may since have narrowed.
    inherited: bool

    @classmethod
    def of(cls, lags: xr.DataArray, reach: float, n_bins: int) -> "_Search":
        attrs = lags.attrs
        if "bin_size" not in attrs:
            return cls(reach, n_bins, None, reach, inherited=False)
        step = float(attrs["bin_size"])
        searched = min(reach, attrs.get("search", attrs.get("max_lag", reach)))
        search = cls(reach, n_bins, step, searched, inherited="search" not in attrs)
        if np.count_nonzero(search._on_grid(step, searched)[1]) < 2:
            expected = f"peaks that could lie in several of {n_bins} bins up to {reach:g} s"
            received = f"a search within {searched:g} s, in steps of {step:g} s"
            fix = "Give the range searched as max_lag, or search wider."
            raise refusal(expected, received, fix)
        return search

    def chance(self, lags: Array) -> tuple[float, Array]:
        """Return the absolute lag from which maxima are left out, and each bin's share."""
        if self.step is None or (steps := self._steps(lags)) is None:
            return np.inf, np.full(self.n_bins, 1 / self.n_bins)
        # So many different lags have a common factor only if the grid was thinned.
        thinning = np.gcd.reduce(steps) if len(np.unique(steps)) > 10 else 1
        wider = (lags > self.searched + self.step / 2).any()
        return self._on_grid(self.step * thinning, self.reach if wider else self.searched)

    def check(self, lags: Array) -> None:
        """Warn of absolute lags that contradict their attributes."""
        if self.step is None or not (lags := lags[np.isfinite(lags)]).size:
            return
        if (steps := self._steps(lags)) is None:
            warn_assumption(
                f"These lags are not on the grid of their attribute bin_size, {self.step:g} s, so "
                "they count as continuous. Averaged lags gather near zero by themselves: test "
                "peaks as they were found. If only the grid changed, call .drop_attrs() first."
            )
            return
        last = steps.max()
        _, middle, outer = np.bincount(3 * steps // (last + 1), minlength=3)
        # True peaks thin out towards their largest lag; those of a narrowed range stop dead.
        level = outer / 4 <= middle <= 2 * outer
        room = min(self.searched / self.step - 1 - last, last)
        if self.inherited and level and outer * room / ((last + 1) / 3) >= 7:
            warn_assumption(
                f"The peaks fill the lags up to {last * self.step:g} s and stop there, though the "
                f"search counts as reaching {self.searched:g} s. If the correlograms were "
                "narrowed, as by .sel, the inner bins are significant for that reason alone. Give "
                "the range searched as max_lag, or use correlogram_peak, which records it."
            )

    def _steps(self, lags: Array) -> Array | None:
        """Return the known lags in whole steps, or None if they are off the grid."""
        steps = lags[np.isfinite(lags)] / self.step
        return np.rint(steps).astype(int) if (np.abs(steps - np.rint(steps)) < 0.01).all() else None

    def _on_grid(self, step: float, searched: float) -> tuple[float, Array]:
        last = int(searched / step + SLACK)
        possible = _histogram(np.arange(1 - last, last)[None] * step, self.reach, self.n_bins)[0]
        return (last - 0.5) * step, possible / max(possible.sum(), 1)


def _warn_if_too_few(count: float, n_bins: int, alpha: float) -> None:
    if count > 0 and (floor := float(n_bins) ** (1 - count)) > alpha:
        warn_assumption(
            f"{count:g} peak(s) are too few to reach alpha={alpha:g}: even all in one bin give "
            f"p_adjusted = {floor:.2g}. Pool more pairs."
        )


def _histogram(lags: Array, reach: float, n_bins: int) -> Array:
    bins = np.minimum(np.floor(np.abs(lags) / reach * n_bins + SLACK), n_bins - 1)
    return np.asarray((bins[..., None] == np.arange(n_bins)).sum(axis=1))


def _binomial(search: _Search, alpha: float, check: bool, lags: Array) -> Values:
    from scipy.special import bdtrc

    lags, reach, n_bins = np.abs(lags.reshape(len(lags), -1)), search.reach, search.n_bins
    if (lags > reach * (1 + SLACK)).any():
        received = f"one at {np.nanmax(lags):g} s"
        raise refusal(f"peaks within max_lag, {reach:g} s", received, "Give the range searched.")
    if check:
        search.check(lags)
    ends, shares = (np.array(part) for part in zip(*map(search.chance, lags), strict=True))
    counts = _histogram(np.where(lags < ends[:, None], lags, np.nan), reach, n_bins)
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
