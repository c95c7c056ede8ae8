"""The circular Gaussian, fitted to orientation or direction tuning."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.fits.each_curve import Output, Values, each_curve
from xsync.fits.tuning.least_squares import can_fit, fit_shapes
from xsync.fits.tuning.responses import Moments, Responses
from xsync.fits.tuning.tuning_curve import ANOVA, degrees, distinct_angles, wrapped
from xsync.model.errors import listing, number, probability, refusal
from xsync.model.recording import Data
from xsync.progress import with_progress

_PREFERRED = {180.0: "preferred_orientation", 360.0: "preferred_direction"}
_N_PARAMETERS = 4


@with_progress
def fit_orientation_tuning(
    data: Data,
    stimulus: str = "orientation",
    *,
    period: float = 180,
    alpha: float = 0.01,
    var: str | None = None,
) -> xr.Dataset:
    """Find each site's preferred orientation and tuning width, by fitting a circular Gaussian.

    The fit is to the mean responses, and the tuning is tested by one-way ANOVA. The curve is
    ``offset + amplitude · exp(−d²/2σ²)``, with d the shorter way round from the preferred angle
    (Mokri 2012). σ stays between a third of the stimulus step and half the period. Every site is
    fitted: keep those that are ``tuned``.

    Parameters
    ----------
    data
        A spike recording, any response of single trials such as field-potential power, or mean
        responses over ``stimulus``, which give no ANOVA and no strength.
    stimulus
        The coordinate of angles in degrees, spaced in any way.
    period
        180 for orientation, 360 for direction.
    alpha
        ``tuned`` is ``p_value < alpha``.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset over the sites: ``preferred_orientation`` (``preferred_direction`` for a period of
    360), ``width`` (2σ, degrees), ``amplitude``, ``offset``, ``strength``, ``variance_explained``,
    ``p_value`` and ``tuned``; and over ``stimulus`` the mean ``response`` and the curve ``fitted``.
    The strength is the curve's peak, offset included, divided by the standard deviation over trials
    at the stimulus whose mean is nearest the offset. Where ``at_bound`` is true, σ has stopped at a
    limit: the stimuli do not decide the width, nor the amplitude and strength that go with it.

    Notes
    -----
    For the deviation that Mokri (2012) reports, subtract the stimulus's orientation from
    ``preferred_orientation``.

    Examples
    --------
    >>> angles = np.arange(0, 180, 15)
    >>> power = xr.DataArray(1 + np.exp(-((angles - 80) ** 2) / 800), {"orientation": angles})
    >>> fit = power.sync.fit_orientation_tuning()
    >>> round(float(fit.preferred_orientation)), round(float(fit.width))
    (80, 40)
    """
    if number("period", period, "degrees") not in _PREFERRED:
        raise refusal("period to be 180 or 360", f"{period:g}", "Give it in degrees.")
    responses = Responses.of(data, var, [stimulus]).as_rates()
    cells, labels = responses.stimuli(stimulus, _N_PARAMETERS)
    angles, units = degrees(labels), responses.units
    if len(distinct_angles(angles, period)[0]) < _N_PARAMETERS:
        expected = f"at least {_N_PARAMETERS} angles that differ on a circle of {period:g}°"
        raise refusal(expected, listing(angles), "Use direction_tuning, which fits nothing.")
    responses.check_anova(cells)
    preferred = _PREFERRED[period]
    outputs = {
        preferred: Output(preferred.replace("_", " "), "degrees"),
        "width": Output("tuning width, twice the standard deviation", "degrees"),
        "amplitude": Output("height of the peak over the offset", units),
        "offset": Output("offset", units),
        "strength": Output("tuning strength"),
        "variance_explained": Output("variance of the mean responses that the fit explains"),
        "at_bound": Output("the width is at a limit of the fit", dtype=bool),
        **ANOVA,
        "response": Output("mean response", units, stimulus),
        "fitted": Output("fitted response", units, stimulus),
    }
    task = _CircularGaussian(cells, angles, float(period), probability("alpha", alpha))
    attrs = {"long_name": "circular Gaussian fit", "stimulus": stimulus, "period": period}
    attrs["alpha"] = alpha
    return each_curve(task, [responses.array], responses.core, outputs, attrs, {stimulus: labels})


def _bell(period: float, angles: Array, parameters: Array) -> Array:
    # The centre is in turns, which puts it on the scale of the logarithm beside it.
    centre, width = parameters[..., None]
    distance = (angles - centre * period + period / 2) % period - period / 2
    return np.asarray(np.exp(-0.5 * (distance / np.exp(width)) ** 2))[None]


@dataclass(frozen=True)
class _CircularGaussian:
    cells: Array
    angles: Array
    period: float
    alpha: float

    def __call__(self, values: Array) -> Values:
        moments = Moments.of(values, self.cells, len(self.angles))
        p = moments.anova()[1]
        fits = [self._fit(*row) for row in zip(moments.mean, moments.deviation, strict=True)]
        found = {name: np.array([fit[name] for fit in fits]) for name in fits[0]}
        return {**found, "response": moments.mean, "p_value": p, "tuned": p < self.alpha}

    def _fit(self, mean: Array, deviation: Array) -> dict[str, Any]:
        preferred, known = _PREFERRED[self.period], np.isfinite(mean)
        x, y = self.angles[known], mean[known]
        distinct = distinct_angles(x, self.period)[0]
        if len(distinct) < _N_PARAMETERS or not can_fit(y, _N_PARAMETERS):
            names = (preferred, "width", "amplitude", "offset", "strength", "variance_explained")
            return {**dict.fromkeys(names, np.nan), "at_bound": False, "fitted": mean * np.nan}
        narrowest = np.median(np.diff(distinct)) / 3
        # Centres lie close enough for the narrowest curve, and miss the stimuli's opposites, where
        # the curve has a corner that a descent cannot leave.
        count = int(np.clip(3 * self.period / narrowest, 120, 720))
        widths = np.log(np.geomspace(narrowest, self.period / 2, 24))
        axes = [(np.arange(count) + 0.382) / count, widths]
        curve = fit_shapes(partial(_bell, self.period), x, y, np.ones(len(x)), axes, turns=True)
        amplitude = curve.amounts[0]
        noise = deviation[known][np.argmin(np.abs(y - curve.offset))]
        shaped = 1.0 if amplitude > 1e-9 * np.ptp(y) else np.nan
        return {
            preferred: shaped * wrapped(curve.parameters[0] * self.period, self.period),
            "width": shaped * 2 * np.exp(curve.parameters[1]),
            "amplitude": amplitude,
            "offset": curve.offset,
            "strength": (curve.offset + amplitude) / noise if noise > 0 else np.nan,
            "variance_explained": curve.variance_explained(x, y),
            "at_bound": shaped == 1 and curve.sides.any(),
            "fitted": curve(self.angles),
        }
