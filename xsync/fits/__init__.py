"""Models fitted to results: Gabor functions, tuning curves and regressions over pairs."""

from xsync.fits.fit_psth import fit_psth
from xsync.fits.gabor.fit_gabor import fit_gabor
from xsync.fits.peak_lag_test import peak_lag_test
from xsync.fits.regression.bootstrap_regression import bootstrap_regression
from xsync.fits.regression.mixed_model import mixed_model
from xsync.fits.tuning.orientation import fit_orientation_tuning
from xsync.fits.tuning.receptive_fields import receptive_field_overlap
from xsync.fits.tuning.selectivity import pair_selectivity, selectivity
from xsync.fits.tuning.size_and_frequency import fit_frequency_tuning, fit_size_tuning
from xsync.fits.tuning.tuning_curve import direction_tuning, tuning_curve
from xsync.fits.tuning.tuning_difference import tuning_difference

__all__ = [
    "bootstrap_regression",
    "direction_tuning",
    "fit_frequency_tuning",
    "fit_gabor",
    "fit_orientation_tuning",
    "fit_psth",
    "fit_size_tuning",
    "mixed_model",
    "pair_selectivity",
    "peak_lag_test",
    "receptive_field_overlap",
    "selectivity",
    "tuning_curve",
    "tuning_difference",
]
