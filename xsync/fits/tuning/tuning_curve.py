"""Tuning curves, and what they say without a model."""

from functools import partial

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.fits.each_curve import Output, Values, each_curve
from xsync.fits.tuning.responses import Moments, Responses
from xsync.model.errors import listing, probability, refusal
from xsync.model.recording import Data
from xsync.progress import with_progress

ANOVA = {
    "p_value": Output("p-value of the one-way ANOVA over stimuli"),
    "tuned": Output("the response depends on the stimulus", dtype=bool),
}


@with_progress
def tuning_curve(
    data: Data, stimulus: str, *, alpha: float = 0.01, var: str | None = None
) -> xr.Dataset:
    """Average the response to each stimulus, and test the differences by one-way ANOVA.

    Parameters
    ----------
    data
        A spike recording, whose response is the rate in hertz, or any response of single trials.
        Other dimensions are kept. NaN trials are left out.
    stimulus
        The trial coordinate.
    alpha
        ``tuned`` is ``p_value < alpha``. The default is that of Mokri (2012).
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset with ``response``, ``standard_deviation``, ``standard_error`` and ``n_recorded`` over
    (sites, stimulus), and ``f_statistic``, ``p_value`` and ``tuned`` over the sites.

    Notes
    -----
    The ANOVA needs independent repeats. It warns of one trial for each stimulus, and of time
    samples that stand in for trials and correlate.

    Examples
    --------
    >>> contrast = ("trial", [10, 10, 50, 50])
    >>> power = xr.DataArray([1.0, 3.0, 7.0, 9.0], {"contrast": contrast}, "trial")
    >>> curve = power.sync.tuning_curve("contrast")
    >>> curve.response.values, float(curve.f_statistic)
    (array([2., 8.]), 18.0)
    """
    responses = Responses.of(data, var, [stimulus]).as_rates()
    cells, labels = responses.levels(stimulus)
    responses.check_anova(cells)
    outputs = {
        "response": Output("mean response", responses.units, stimulus),
        "standard_deviation": Output("standard deviation over trials", responses.units, stimulus),
        "standard_error": Output("standard error of the mean", responses.units, stimulus),
        "n_recorded": Output("recorded trials", "1", stimulus, int),
        "f_statistic": Output("F of the one-way ANOVA over stimuli"),
        **ANOVA,
    }
    task = partial(_curve, cells, labels.size, probability("alpha", alpha))
    attrs = {"long_name": "tuning curve", "stimulus": stimulus, "alpha": alpha}
    return each_curve(
        task, [responses.array], responses.core, outputs, attrs, {stimulus: labels}, batch=None
    )


def _curve(cells: Array, n_cells: int, alpha: float, values: Array) -> Values:
    moments = Moments.of(values, cells, n_cells)
    f, p = moments.anova()
    return {
        "response": moments.mean,
        "standard_deviation": moments.deviation,
        "standard_error": moments.deviation / np.sqrt(moments.n),
        "n_recorded": moments.n,
        "f_statistic": f,
        "p_value": p,
        "tuned": p < alpha,
    }


@with_progress
def direction_tuning(
    data: Data, stimulus: str = "direction", *, var: str | None = None
) -> xr.Dataset:
    """Preferred direction and orientation of each site, and how selective it is for them.

    They come from the sum of response vectors. With R the mean response to direction θ, the
    preferred direction is the angle of ``Σ R exp(iθ)`` and the selectivity its length over
    ``Σ |R|``. For orientation θ is doubled and the angle halved (Kohn & Smith 2005, eq. 9-10).

    Parameters
    ----------
    data
        A spike recording, any response of single trials, or mean responses over ``stimulus``.
    stimulus
        The coordinate of angles in degrees, evenly spread over 360°. Orientations spread over 180°
        give the orientation variables only.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset over the sites: ``preferred_direction`` (0 to 360°), ``direction_selectivity``,
    ``preferred_orientation`` (0 to 180°, an axis on the stimulus's own scale),
    ``orientation_selectivity``, and ``directional``, true where the first selectivity is the
    larger. A site that has no recorded trial of one of the stimuli is NaN.

    Examples
    --------
    >>> rates = xr.DataArray([1, 1, 1, 1, 1, 9, 1, 1], {"direction": np.arange(0, 360, 45)})
    >>> tuning = rates.sync.direction_tuning()
    >>> round(float(tuning.preferred_direction)), round(float(tuning.direction_selectivity), 3)
    (225, 0.5)
    """
    responses = Responses.of(data, var, [stimulus])
    cells, labels = responses.stimuli(stimulus, 3)
    angles, folded = distinct_angles(degrees(labels), 360)
    harmonics = {"direction": 1, "orientation": 2}
    if not (_even(angles, 360) and _even(distinct_angles(angles, 180)[0], 180)):
        del harmonics["direction"]
        angles, folded = distinct_angles(degrees(labels), 180)
        if not _even(angles, 180):
            expected = f"{stimulus} evenly spread over 360° or 180°, as a vector sum needs"
            raise refusal(expected, listing(labels.values), "Use fit_orientation_tuning.")
    outputs = {}
    for name in harmonics:
        outputs[f"preferred_{name}"] = Output(f"preferred {name}", "degrees")
        outputs[f"{name}_selectivity"] = Output(f"{name} selectivity")
    if "direction" in harmonics:
        outputs["directional"] = Output("more selective for direction than orientation", dtype=bool)
    task = partial(_vector_sums, folded[cells], angles, harmonics)
    attrs = {"long_name": "vector-sum tuning", "stimulus": stimulus}
    return each_curve(task, [responses.array], responses.core, outputs, attrs, batch=None)


def _vector_sums(cells: Array, angles: Array, harmonics: dict[str, int], values: Array) -> Values:
    mean = Moments.of(values, cells, len(angles)).mean
    found = {}
    for name, harmonic in harmonics.items():
        vector = (mean * np.exp(1j * harmonic * np.deg2rad(angles))).sum(axis=1)
        length = np.abs(vector) / np.abs(mean).sum(axis=1)
        angle = wrapped(np.angle(vector, deg=True) / harmonic, 360 / harmonic)
        found[f"preferred_{name}"] = np.where(length > 1e-12, angle, np.nan)
        found[f"{name}_selectivity"] = length
    if "direction" in harmonics:
        lead = found["direction_selectivity"] - found["orientation_selectivity"]
        # A response to one direction alone makes the two equal, and is directional if any is.
        found["directional"] = (lead > -1e-12) & (found["direction_selectivity"] > 1e-12)
    return found


def degrees(labels: xr.Variable) -> Array:
    """Return angles, refusing those that are evidently radians or stimulus numbers."""
    angles = labels.values.astype(float)
    # The values decide, because np.rad2deg leaves a label "rad" in place.
    if np.ptp(angles) < 20:
        fix = "Convert radians with np.rad2deg, and stimulus numbers to their angles."
        raise refusal("angles in degrees that span at least 20°", listing(angles), fix)
    return angles


def wrapped(angles: Array, period: float) -> Array:
    """Return angles from 0 up to the period; rounding error below 0 does not wrap around."""
    turned = angles % period
    return np.where(period - turned < 1e-9, 0.0, turned)


def distinct_angles(angles: Array, period: float) -> tuple[Array, Array]:
    """Return the angles that differ on a circle, and each given angle's position among them."""
    turned = wrapped(angles, period)
    _, first, positions = np.unique(turned.round(3), return_index=True, return_inverse=True)
    return turned[first], positions


def _even(angles: Array, period: float) -> bool:
    """Whether a constant response sums to nothing, give or take labels rounded to degrees."""
    return len(angles) > 1 and bool(abs(np.exp(2j * np.pi * angles / period).mean()) < 0.01)
