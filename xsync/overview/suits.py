"""Which methods suit which data."""

import inspect

from xsync import api
from xsync.overview.tasks import TASKS
from xsync.overview.traits import Variable

#: The methods that suit a variable with all of some traits, which ``traits.py`` finds.
#: A method may accept more than it is offered for, as ``ccg`` does a movie.
SUITS = {
    "recording one_trial": "cut_trials cut_segments",
    "recording trials": "dropped_trials",
    "recording trials sites": "count_trials shuffle_test bootstrap baseline_test",
    "recording trials with_reactions": "exclude_trials crop_at_reaction",
    "recording trials with_gaze": "exclude_trials",
    "recording with_gaze": "saccades",
    "recording conditions": "equalize_trials",
    "recording conditions sites": "compare bootstrap_difference locked_or_induced",
    "recording correct conditions": "psychometric_curve",
    "spikes site_list sites": "explore",
    "field site_list sites": "explore",
    "spikes": "psth firing_rate",
    "spikes site_list": "acg",
    "spikes sites": "ccg jitter_test sttc coincidences_per_spike pair_rate",
    "spikes one_trial sites": "shuffle_test",
    "spikes trials": "fano_factor unit_inclusion fit_psth",
    "spikes trials sites": """
        jpsth unitary_events synchrony_strength correlation_strength correlation_lag
        latency_shifts aligned_strength noise_correlation rccg""",
    "spikes conditions": "tuning_curve selectivity",
    "spikes stimuli sites": "signal_correlation",
    "spikes direction": "direction_tuning fit_orientation_tuning",
    "spikes orientation": "fit_orientation_tuning",
    "spikes size": "fit_size_tuning",
    "spikes spatial_frequency": "fit_frequency_tuning",
    "spikes temporal_frequency": "fit_frequency_tuning",
    "signal": "bandpass highpass lowpass notch power envelope phase coefficients pac",
    "signal sites": """
        regress_out correlation coherence plv ppc imaginary_coherence wpli pli coherency
        envelope_correlation connectivity phase_slope_index phase_difference""",
    "signal one_trial sites": "shuffle_test",
    "signal trials": """
        subtract_evoked outlier_trials reject_outliers itc power_response response_features
        time_to_peak onset_latency""",
    "signal conditions": "divergence_latency auc roc_curve",
    "field sites": "rereference",
    "field site_list": "to_mne",
    "field trials sites": "granger canonical_coherence",
    "field stimuli sites": "envelope_tuning_correlation",
    "field with_spikes": "spike_triggered_average",
    "field with_spikes trials": "spike_field_ppc spike_field_coherence",
    "wide_band without_spikes": "detect_spikes",
    "wide_band with_spikes": "remove_spikes",
    "movie": "dff remove_bleaching interpolate_frames snr_map",
    "movie sites": "mean_coherence",
    "movie with_blanks": "subtract_blank",
    "movie image": "smooth_pixels roi waves animate explore",
    "movie large_image": "correct_motion",
    "result real map": "smooth_pixels roi threshold_roi fit_patch gaussian_roi",
    "result levels image time_course": "animate",
    "result pairs": "pair to_matrix",
    "result pairs real dataset": "mixed_model bootstrap_regression",
    "result pairs by_condition": "match_conditions rank_conditions",
    "result correlogram": "smooth_correlogram",
    "result correlogram pairs": "correlogram_peak population_average",
    "result correlogram uncorrected": "fit_gabor",
    "result peak_lags pairs": "peak_lag_test",
    "result rccg": "rccg_rise_time",
    "result psth time_course": "fit_psth",
    "result angles trials": "circular_mean rayleigh_test kuiper_test",
    "result levels time_course": "time_to_peak",
    "result levels trials": "median_interval signed_rank control_limits",
    "result levels trials time_course": "onset_latency",
    "result levels conditions": "auc roc_curve neurometric_curve mann_whitney tuning_curve",
    "result levels conditions time_course": "divergence_latency",
    "result selectivity": "pair_selectivity",
    "result preferences dataset": "tuning_difference",
    "result field_sizes": "receptive_field_overlap",
    "result real subjects array": "group_test",
    "result plottable": "plot",
    "recording": "downsample plot save",
    "result": "save",
}


def suited(variables: list[Variable]) -> dict[str, dict[str, str]]:
    """Return, for each task, the methods that suit and the arguments that this data calls for."""
    found: dict[str, str] = {}
    # What lies beside a recording, such as the gaze, is not what the user came to analyse.
    for variable in [v for v in variables if "recording" in v.traits] or variables:
        for needs, names in SUITS.items():
            if variable.traits.issuperset(needs.split()):
                new = set(names.split()) - set(found)
                found |= {name: _arguments(name, variable.traits) for name in new}
    tasks = {title: {n: found[n] for n in names if n in found} for title, names in TASKS.items()}
    return {title: methods for title, methods in tasks.items() if methods}


def _arguments(name: str, traits: frozenset[str]) -> str:
    if "recording" not in traits:
        return ""
    parameters, needed = inspect.signature(getattr(api, name)).parameters, []
    # All pairs of pixels are seldom wanted, and seldom fit. By default pac forms no pairs.
    if "movie" in traits and "seed" in parameters and name != "pac":
        needed.append("seed=...")
    if "one_trial" in traits:
        if "over" in parameters and parameters["over"].default == "trial":
            needed.append('over="time"')
        if name in ("ccg", "acg"):
            needed.append('correction="none"')
    return ", ".join(needed)
