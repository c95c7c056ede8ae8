"""König's generalised Gabor function, fitted to correlograms."""

import numpy as np
import xarray as xr

from xsync.fits.each_curve import Output, each_curve, one_variable
from xsync.fits.gabor.coincidence_counts import USE_COUNTS
from xsync.fits.gabor.rating import FEWEST_BINS, PARAMETERS, Rating
from xsync.fits.gabor.search import STAGES
from xsync.model.errors import listing, one_of, positive, probability, refusal, warn_assumption
from xsync.model.recording import Data
from xsync.model.results import REVERSAL, SITE_AXIS
from xsync.model.time import TimeAxis, seconds, time_axis
from xsync.progress import with_progress


@with_progress
def fit_gabor(
    result: Data,
    *,
    errors: xr.DataArray | float | None = None,
    trial_duration: float | None = None,
    autocorrelogram: bool | None = None,
    stage: str = "auto",
    alpha: float = 0.05,
    min_reduction: float = 0.15,
    max_peak_lag: float = 0.025,
    var: str | None = None,
) -> xr.Dataset:
    """Fit a Gabor function to each correlogram, and rate its synchrony and oscillation.

    The function (König 1994) is ``A exp(−(|t − φ|/σ₁)^λ) cos(2πν(t − φ)) + O + B exp(−(t/σ₂)²)``,
    times the overlap ``1 − |t|/trial_duration``. It is fitted to the counts by weighted χ², with
    errors √count (1 for an empty bin), from nine starts scaled to the lag range.

    Parameters
    ----------
    result
        ``ccg(correction="none")`` with any normalisation but ``"coefficient"``, or any counts over
        an even ``lag`` in seconds. NaN bins are left out.
    errors
        The standard error of each bin, in the correlogram's units. With it, any correlogram can
        be fitted, also a corrected or averaged one.
    trial_duration
        Seconds; by default the attribute of that name. Without either, the overlap is taken as 1,
        and the triangle that short trials make passes for a peak.
    autocorrelogram
        Whether these are autocorrelograms: then one side is fitted, without lag zero, and φ is 0.
        By default a site paired with itself is one, and so are exactly symmetric values that have
        no pair labels.
    stage
        ``"auto"`` keeps a horizontal line where that fits at level ``alpha``. Otherwise it fits the
        ``"standard"`` function (λ = 2, B = 0), and frees the ``"exponent"``, the ``"central"`` term
        or both (``"full"``) where χ² falls significantly. Name a stage to use it throughout.
    alpha
        The level of the tests; 0.05 asks for z above 1.96.
    min_reduction
        The part of a horizontal line's χ² that a fit must remove before any verdict is true.
    max_peak_lag
        Seconds from zero within which the peak of a synchronous pair lies.
    var
        The variable of a Dataset, if several have a ``lag``.

    Returns
    -------
    A Dataset over the other dimensions of the input. Heights have the input's units.

    - ``amplitude`` (A), ``decay`` (σ₁, s), ``frequency`` (ν, Hz), ``gabor_lag`` (φ, s),
      ``offset`` (O), ``exponent`` (λ), ``central_amplitude`` (B), ``central_width`` (σ₂, s). The
      shape of a term that was not needed is NaN, and its amplitude 0.
    - ``central_height``: the fitted curve less the offset, at the bin of the central peak. Grade
      synchrony by this or by ``central_height / offset``; ``amplitude`` is only one of its terms.
      Both are undecided under a peak as wide as the lags: check ``offset > 2 * offset_error``.
    - ``<name>_error`` for each of these nine: the standard error from the fit's covariance, given
      the stage. It is NaN for a parameter that was not free. With √count errors the offset is
      about one count low, so each error includes the distance to the Poisson fit.
    - ``peak_lag`` (s; positive if a leads b). It is φ, with two exceptions: 0 where the central
      term makes the peak, and for a negative A the crest beside the trough, NaN if there is none.
    - ``chi_square``, ``degrees_of_freedom``, ``n_parameters``, ``variance_explained`` (the part of
      a horizontal line's χ² that the fit removes), and the curve ``fitted`` over ``lag``.
    - ``central_z`` and ``satellite_z``: each peak's height over the offset, divided by its error.
      ``rhythm_gain``: how far χ² lies below that of the best fit with ν = 0.
    - The verdicts ``synchronous`` and ``oscillatory``. Both are false where ``converged`` is, as
      for a correlogram without coincidences.
    - ``at_bound``: a width, the exponent, φ or a frequency above zero has stopped at its limit. The
      curve and the verdicts hold, but that parameter is no measurement.

    Notes
    -----
    **Counts.** A normalised correlogram's values are whole multiples of one number, from which its
    counts are recovered. This holds with missing trials too. Counts may be summed over conditions.

    **Stages.** The fit ends at a horizontal line unless one of two tests rejects it, each at half
    of ``alpha``. One is Pearson's χ² over all bins. The other looks for an excess in a window of 1,
    3, 7, … bins centred within ``max_peak_lag``, and is corrected for the number of windows.

    The standard function is then fitted from nine starts. Their decays and frequencies scale with
    the largest lag, three take the correlogram's strongest rhythm, and each begins at the lag where
    it fits best. The winner is retried half a period to each side.

    Last come the exponent, the central term, and both. The exponent must lower χ² by 3.84, and the
    central term by 13.82. The central term is kept only if the Gabor term is still needed beside
    it.

    With √count errors, a chance low count weighs so much that spare parameters go after it. So the
    choice of stage, and ``rhythm_gain``, raise each bin's variance to the mean of the nine bins
    around it where that is more. The chosen function is then fitted with √count errors, which give
    all other variables.

    **Verdicts.** Both need a rejected horizontal line. A height's error is ``√(gᵀ C g)``, with g
    its gradient and C the parameters' covariance. The central height is taken at the bin nearest φ,
    or at zero if the curve is higher there or φ lies beyond ``max_peak_lag``. Under a peak as wide
    as the lag range the offset is undecided. ``central_z`` then rates the height over the curve's
    mean, which is a lower bound.

    The satellite is the Gabor term one period from φ, which must lie in the lag range.
    ``oscillatory`` also needs ``rhythm_gain`` above ``2 ln(bins / alpha)``, which allows for the
    search over frequencies.

    **Peak lag.** For A < 0 it is the bin of the crest on zero's side, and NaN if that crest is
    under a tenth of ``|A|``. It is 0 if B > 0 and the Gabor term's peak either lies beyond
    ``max_peak_lag``, or is the wider of the two and lies beyond σ₂.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(synchrony=0.1, lag=0.005, rng=0)
    >>> fit = spikes.sync.ccg(correction="none").sync.fit_gabor().sync.pair(1, 0)
    >>> bool(fit.synchronous), bool(fit.oscillatory), round(float(fit.peak_lag), 3)
    (True, False, -0.005)
    """
    array = one_variable(result, var, "lag")
    lags = time_axis(array, "lag")
    one_of("stage", stage, ("auto", *STAGES))
    if trial_duration is None:
        trial_duration = array.attrs.get("trial_duration")
    first = lags.start * lags.rate
    rating = Rating(
        round(2 * first) / 2 if abs(2 * first - round(2 * first)) < 1e-3 else first,
        lags.rate,
        _overlap(lags, trial_duration),
        _normalisation(array, counts=errors is None),
        stage,
        probability("alpha", alpha),
        probability("min_reduction", min_reduction) if min_reduction != 0 else 0.0,
        positive("max_peak_lag", max_peak_lag, "seconds") * lags.rate,
    )
    inputs = [array, _autocorrelograms(array, autocorrelogram)]
    if errors is not None:
        inputs.append(_standard_errors(array, errors))
        if np.count_nonzero(array.attrs.get("smoothing", 1)) > 1:
            warn_assumption(
                "The bins of a smoothed correlogram are not independent, so χ², the z-scores and "
                "the verdicts overstate the evidence. Fit it as it was before smooth_correlogram."
            )
    attrs = {
        "long_name": "generalised Gabor fit",
        "errors": "√count" if errors is None else "given",
        "trial_duration": trial_duration,
        "stage": stage,
        "alpha": alpha,
        "min_reduction": min_reduction,
        "max_peak_lag": max_peak_lag,
    }
    outputs = _outputs(array.attrs.get("units", "coincidences" if errors is None else None))
    lag = {"lag": seconds(lags.at(np.arange(lags.size)), "lag")}
    fit = each_curve(rating, inputs, ["lag"], outputs, attrs, lag)
    for name, variable in fit.items():
        rule = {"peak_lag": "negate", "gabor_lag": "negate", "fitted": "lag"}.get(str(name), "same")
        variable.attrs[REVERSAL] = "none" if array.attrs.get(REVERSAL) == "none" else rule
    return fit


def _overlap(lags: TimeAxis, trial_duration: float | None) -> np.ndarray:
    times = lags.at(np.arange(lags.size))
    if lags.size < FEWEST_BINS or not times[0] <= 1e-9 + 1 / lags.rate or times[-1] < 0:
        expected = f"at least {FEWEST_BINS} lags that reach zero"
        received = f"{lags.size} from {times[0]:g} to {times[-1]:g} s"
        raise refusal(expected, received, "Raise max_lag, or select a wider range.")
    if trial_duration is None:
        return np.ones(lags.size)
    if positive("trial_duration", trial_duration, "seconds") <= np.abs(times).max():
        expected = f"trial_duration above the largest lag, {np.abs(times).max():g} s"
        raise refusal(expected, f"{trial_duration:g} s", "Give both in seconds.")
    return np.asarray(1 - np.abs(times) / trial_duration)


def _normalisation(array: xr.DataArray, *, counts: bool) -> str | None:
    correction, normalize = array.attrs.get("correction", "none"), array.attrs.get("normalize")
    if counts and correction != "none":
        received = (
            f"one with correction={correction!r}: once a predictor is subtracted, the values no "
            "longer tell their own errors"
        )
        raise refusal("an uncorrected correlogram, or error estimates", received, USE_COUNTS)
    if counts and normalize not in (None, "count", "none", "geometric"):
        raise refusal("a correlogram of counts", f"normalize={normalize!r}", USE_COUNTS)
    return None if normalize is None else str(normalize)


def _autocorrelograms(array: xr.DataArray, auto: bool | None) -> xr.DataArray:
    """Return 1 for an autocorrelogram, 0 for another, and NaN where the labels do not say."""
    if auto is not None:
        if not isinstance(auto, bool | np.bool_):
            raise refusal(
                "autocorrelogram to be True, False or None", repr(auto), "Pick one of these."
            )
        return xr.DataArray(float(auto))
    stems = [
        str(name)[:-2]
        for name, coordinate in array.coords.items()
        if str(name).endswith("_a") and SITE_AXIS in coordinate.attrs
    ]
    same = xr.DataArray(1.0 if stems else np.nan)
    for stem in stems:
        if f"{stem}_b" not in array.coords:
            return xr.DataArray(np.nan)
        a, b = (array[f"{stem}_{side}"].variable.to_base_variable() for side in "ab")
        same = same * xr.DataArray(a == b)
    return same


def _standard_errors(array: xr.DataArray, errors: xr.DataArray | float) -> xr.DataArray:
    if not isinstance(errors, xr.DataArray):
        if np.ndim(errors):
            fix = "Label them like the correlogram: correlogram.copy(data=errors)."
            raise refusal("errors to be a DataArray or a number", type(errors).__name__, fix)
        return xr.DataArray(positive("errors", errors))
    errors = one_variable(errors, None)
    shared = [name for name in errors.coords if name in array.coords and errors[name].ndim]
    wrong = [dim for dim, size in errors.sizes.items() if array.sizes.get(dim) != size]
    wrong += [name for name in shared if not errors[name].variable.equals(array[name].variable)]  # type: ignore[no-untyped-call]
    if wrong:
        fix = "Compute and select both in the same way."
        received = f"a difference in {listing(dict.fromkeys(wrong))}"
        raise refusal("errors with the correlogram's dimensions and labels", received, fix)
    return errors


def _outputs(units: str | None) -> dict[str, Output]:
    found = {
        "amplitude": Output("amplitude of the Gabor term", units),
        "decay": Output("decay constant", "s"),
        "frequency": Output("frequency", "Hz"),
        "peak_lag": Output("lag of the peak", "s"),
        "gabor_lag": Output("lag of the Gabor term's centre", "s"),
        "offset": Output("offset", units),
        "exponent": Output("exponent of the envelope"),
        "central_amplitude": Output("amplitude of the central term", units),
        "central_width": Output("width of the central term", "s"),
        "chi_square": Output("χ² of the fit"),
        "degrees_of_freedom": Output("degrees of freedom"),
        "n_parameters": Output("number of free parameters"),
        "variance_explained": Output("part of a horizontal line's χ² that the fit removes"),
        "central_z": Output("z-score of the central peak"),
        "satellite_z": Output("z-score of the first satellite peak"),
        "rhythm_gain": Output("fall in χ² from a frequency of zero"),
        "synchronous": Output("the central peak is significant", dtype=bool),
        "oscillatory": Output("the first satellite peak is significant", dtype=bool),
        "converged": Output("the fit succeeded", dtype=bool),
        "at_bound": Output("a parameter is at a limit of the fit", dtype=bool),
        "fitted": Output("fitted correlogram", units, "lag"),
        "central_height": Output("height of the central peak over the offset", units),
    }
    for name in (*PARAMETERS, "central_height"):
        of = found[name]
        found[f"{name}_error"] = Output(f"standard error of the {of.long_name}", of.units)
    return found
