"""Voltage-sensitive dye imaging: from camera counts to regions and coherence maps."""

from xsync.imaging.artefacts.motion import correct_motion
from xsync.imaging.artefacts.regress_out import regress_out
from xsync.imaging.bleaching import remove_bleaching
from xsync.imaging.dff import dff
from xsync.imaging.drawing.roi import roi
from xsync.imaging.gaussian_patch import fit_patch, gaussian_roi
from xsync.imaging.interpolate_frames import interpolate_frames
from xsync.imaging.mean_coherence import mean_coherence
from xsync.imaging.outliers import outlier_trials, reject_outliers
from xsync.imaging.regions import snr_map, threshold_roi
from xsync.imaging.smoothing import smooth_pixels
from xsync.imaging.trial_means import subtract_blank, subtract_evoked
from xsync.imaging.waves.waves import waves

__all__ = [
    "correct_motion",
    "dff",
    "fit_patch",
    "gaussian_roi",
    "interpolate_frames",
    "mean_coherence",
    "outlier_trials",
    "regress_out",
    "reject_outliers",
    "remove_bleaching",
    "roi",
    "smooth_pixels",
    "snr_map",
    "subtract_blank",
    "subtract_evoked",
    "threshold_roi",
    "waves",
]
