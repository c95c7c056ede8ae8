"""Models fitted to results: Gabor functions, tuning curves and regressions over pairs."""

from xsync.fits.differences import receptive_field_overlap, tuning_difference
from xsync.fits.factors import pair_selectivity, selectivity
from xsync.fits.gabor import fit_gabor
from xsync.fits.orientation import fit_orientation_tuning
from xsync.fits.positions import peak_lag_test
from xsync.fits.regression import bootstrap_regression, mixed_model
from xsync.fits.surround import fit_frequency_tuning, fit_size_tuning
from xsync.fits.transient import fit_psth
from xsync.fits.tuning import direction_tuning, tuning_curve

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
