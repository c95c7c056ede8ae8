"""Centre-minus-surround models of frequency tuning and size tuning."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.fits.each_curve import Output, Values, each_curve
from xsync.fits.tuning.least_squares import Curve, can_fit, fit_shapes
from xsync.fits.tuning.responses import Moments, Responses
from xsync.model.errors import listing, one_of, refusal
from xsync.model.recording import Data
from xsync.progress import with_progress

_N_PARAMETERS = 5
_SHAPE = ("center_gain", "center_width", "surround_gain", "surround_width", "offset")


@with_progress
def fit_frequency_tuning(
    data: Data, stimulus: str, *, weighting: str = "poisson", var: str | None = None
) -> xr.Dataset:
    """Find each site's preferred spatial or temporal frequency, by a difference of Gaussians.

    The curve is ``offset + k_c exp(−(f/w_c)²) − k_s exp(−(f/w_s)²)``, with gains of at least zero
    and w_s below w_c. The preferred frequency is its maximum in the range tested (Kohn & Smith
    2005). Gains and widths trade off against each other; the curve and its maximum are steadier.

    Parameters
    ----------
    data
        A spike recording, any response of single trials, or mean responses over ``stimulus``.
    stimulus
        The coordinate of frequencies, at least five.
    weighting
        ``"poisson"`` minimises χ², taking a trial's variance as proportional to the mean response
        plus 5% of the largest. ``"equal"`` suits responses that can be negative.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset over the sites: ``preferred_<stimulus>``, ``at_edge`` (the maximum is at an end of the
    range), ``center_gain``, ``center_width``, ``surround_gain``, ``surround_width``, ``offset`` and
    ``variance_explained``; and over ``stimulus`` the mean ``response`` and the curve ``fitted``.
    Where ``at_bound`` is true a width has stopped at a limit, so the gains and widths mean little.

    Notes
    -----
    The smaller width stays between 0.7 of the smallest stimulus and twice the largest. The other is
    at least 1.1 times as wide. Their ratio is at most twice that of those two stimuli, or 4 if that
    is more. The same limits hold in ``fit_size_tuning``.

    Kohn & Smith (2005) minimise χ² but give no error model, so that of ``weighting`` is ours.

    Examples
    --------
    >>> f = 2.0 ** np.arange(-2, 5)
    >>> rates = xr.DataArray(40 * np.exp(-((f / 6) ** 2)) - 30 * np.exp(-(f**2)), {"sf": f})
    >>> round(float(rates.sync.fit_frequency_tuning("sf").preferred_sf), 2)
    1.84
    """
    return _fit(data, stimulus, weighting, var, sizes=False)


@with_progress
def fit_size_tuning(
    data: Data, stimulus: str = "size", *, weighting: str = "poisson", var: str | None = None
) -> xr.Dataset:
    """Find each site's preferred stimulus size, by fitting a difference of error functions.

    The curve is ``offset + k_c erf(s/w_c) − k_s erf(s/w_s)``, with gains of at least zero and w_s
    above w_c. Its maximum in the range tested is the receptive field's size (Kohn & Smith 2005).

    Parameters
    ----------
    data
        A spike recording, any response of single trials, or mean responses over ``stimulus``.
    stimulus
        The coordinate of sizes, at least five.
    weighting
        ``"poisson"`` or ``"equal"``, as in ``fit_frequency_tuning``.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    The variables of ``fit_frequency_tuning``, with ``preferred_<stimulus>``. Without a surround
    the curve never falls, so the preferred size is the largest tested and ``at_edge`` is true.

    Examples
    --------
    >>> sizes = [0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4]
    >>> rates = xr.DataArray([9.7, 18.6, 31.2, 35.1, 21.3, 11.0, 10.0], {"size": sizes})
    >>> round(float(rates.sync.fit_size_tuning().preferred_size), 1)
    0.7
    """
    return _fit(data, stimulus, weighting, var, sizes=True)


def _fit(data: Data, stimulus: str, weighting: str, var: str | None, *, sizes: bool) -> xr.Dataset:
    one_of("weighting", weighting, ("poisson", "equal"))
    responses = Responses.of(data, var, [stimulus]).as_rates()
    cells, labels = responses.stimuli(stimulus, _N_PARAMETERS)
    if labels.values[0] < 0:
        fix = "Give the values themselves, not their logarithms, and drop blanks."
        raise refusal(f"{stimulus} of at least zero", listing(labels.values), fix)
    own, units, preferred = labels.attrs.get("units"), responses.units, f"preferred_{stimulus}"
    outputs = {
        preferred: Output(preferred.replace("_", " "), own),
        "at_edge": Output("the maximum is at an end of the range tested", dtype=bool),
        "at_bound": Output("a width is at a limit of the fit", dtype=bool),
        **{
            name: Output(name.replace("_", " "), own if "width" in name else units)
            for name in _SHAPE
        },
        "variance_explained": Output("variance of the mean responses that the fit explains"),
        "response": Output("mean response", units, stimulus),
        "fitted": Output("fitted response", units, stimulus),
    }
    task = _Surround(cells, labels.values.astype(float), preferred, sizes, weighting == "poisson")
    attrs = {
        "long_name": f"difference-of-{'error-functions' if sizes else 'Gaussians'} fit",
        "stimulus": stimulus,
        "weighting": weighting,
    }
    return each_curve(task, [responses.array], responses.core, outputs, attrs, {stimulus: labels})


def _gaussians(x: Array, parameters: Array) -> Array:
    return _centre_less_surround(np.exp(-((x / _widths(parameters)[::-1, ..., None]) ** 2)))


def _error_functions(x: Array, parameters: Array) -> Array:
    from scipy.special import erf

    return _centre_less_surround(erf(x / _widths(parameters)[..., None]))


def _centre_less_surround(shapes: Array) -> Array:
    return np.stack([shapes[0], -shapes[1]])


def _widths(parameters: Array) -> Array:
    """Return the smaller and the larger width, from the logarithms of the first and their ratio."""
    return np.asarray(np.exp(np.cumsum(parameters, axis=0)))


@dataclass(frozen=True)
class _Surround:
    cells: Array
    stimuli: Array
    preferred: str
    sizes: bool
    poisson: bool

    def __call__(self, values: Array) -> Values:
        moments = Moments.of(values, self.cells, len(self.stimuli))
        weights = moments.n
        if self.poisson:
            if (moments.mean < 0).any():
                expected = "mean responses of at least zero for weighting='poisson'"
                raise refusal(expected, f"{np.nanmin(moments.mean):g}", "Use weighting='equal'.")
            largest = np.fmax.reduce(moments.mean, axis=1, keepdims=True)
            weights = weights / (moments.mean + 0.05 * largest)
        fits = [self._fit(*row) for row in zip(moments.mean, weights, strict=True)]
        found = {name: np.array([fit[name] for fit in fits]) for name in fits[0]}
        return {**found, "response": moments.mean}

    def _fit(self, mean: Array, weights: Array) -> dict[str, Any]:
        if not can_fit(mean, _N_PARAMETERS):
            missing = dict.fromkeys((self.preferred, *_SHAPE, "variance_explained"), np.nan)
            return {**missing, "at_edge": False, "at_bound": False, "fitted": mean * np.nan}
        known = np.isfinite(mean)
        x, y = self.stimuli[known], mean[known]
        smallest = x[x > 0][0]
        # As the two widths meet, the gains grow without bound and the curve stops changing.
        ratios = np.log(np.geomspace(1.1, max(2 * x[-1] / smallest, 4), 32))
        axes = [np.log(np.geomspace(0.7 * smallest, 2 * x[-1], 48)), ratios]
        basis = _error_functions if self.sizes else _gaussians
        curve = fit_shapes(basis, x, y, weights[known], axes)
        widths = _widths(curve.parameters)[:: 1 if self.sizes else -1]
        widths = np.where(curve.amounts > 0, widths, np.nan)
        best = self._maximum(curve, x[0], x[-1])
        shape = (curve.amounts[0], widths[0], curve.amounts[1], widths[1], curve.offset)
        return {
            self.preferred: best,
            "at_edge": best in (x[0], x[-1]),
            "at_bound": self._at_bound(curve),
            **dict(zip(_SHAPE, shape, strict=True)),
            "variance_explained": curve.variance_explained(x, y),
            "fitted": curve(self.stimuli),
        }

    def _at_bound(self, curve: Curve) -> bool:
        """Whether the width of a term that the curve uses has stopped at a limit."""
        narrow, wide = curve.amounts[:: 1 if self.sizes else -1] > 0
        width, ratio = curve.sides
        if narrow:
            return bool(width or (wide and ratio))
        # Alone, the wider term is held only once both parameters are.
        return bool(wide and width and width == ratio)

    def _maximum(self, curve: Curve, low: float, high: float) -> float:
        """Return where the curve is highest; a plateau that reaches an end counts as that end."""
        from scipy.optimize import minimize_scalar

        x = np.union1d(np.linspace(low, high, 200), np.geomspace(low or high / 1e3, high, 200))
        y = curve(x)
        if not curve.amounts.any():
            return np.nan
        for end in (0, -1):
            if y[end] >= y.max() - 1e-6 * np.ptp(y):
                return float(x[end])
        around = x[np.argmax(y) - 1], x[np.argmax(y) + 1]
        options = {"xatol": 1e-9 * around[1]}
        return float(
            minimize_scalar(lambda at: -curve(np.array([at]))[0], bounds=around, options=options).x
        )
