"""Every public name, under the task that a user has in mind.

The manual's reference and the summary that ``data.sync`` shows both follow this table. Tasks are
in the order of an analysis, and within a task the most used names come first.
"""

_NAMES = {
    "Reading files": """
        open_recording read_nwb read_phy read_spike_table read_continuous read_tiff read_blk
        read_micam read_mat read_fieldtrip""",
    "Data from arrays and other toolkits": """
        from_array from_spike_times from_mne from_neo from_pynapple from_spikeinterface""",
    "Example data": """
        simulate.spikes simulate.field_potentials simulate.vsdi simulate.collinear
        simulate.figure_ground tutorial.open_dataset""",
    "Cutting and choosing trials": """
        cut_trials cut_segments exclude_trials equalize_trials crop_at_reaction outlier_trials
        reject_outliers saccades dropped_trials count_trials""",
    "Filtering and cleaning": """
        bandpass highpass lowpass notch downsample rereference subtract_evoked regress_out
        detect_spikes remove_spikes""",
    "Preparing movies": """
        dff correct_motion subtract_blank remove_bleaching interpolate_frames smooth_pixels""",
    "Maps, regions and waves": """
        roi snr_map threshold_roi fit_patch gaussian_roi mean_coherence waves""",
    "Firing rates": """
        psth firing_rate fano_factor acg unit_inclusion pair_rate fit_psth""",
    "Spike synchrony": """
        ccg jitter_test sttc jpsth unitary_events coincidences_per_spike synchrony_strength
        correlation_strength correlation_lag latency_shifts aligned_strength""",
    "Correlations of counts and traces": """
        noise_correlation signal_correlation rccg rccg_rise_time correlation""",
    "Describing correlograms": """
        correlogram_peak smooth_correlogram fit_gabor population_average peak_lag_test""",
    "Rhythms at each site": """
        power itc pac envelope phase coefficients power_response""",
    "Rhythms shared between sites": """
        coherence plv ppc imaginary_coherence wpli pli coherency envelope_correlation
        envelope_tuning_correlation canonical_coherence connectivity""",
    "Who leads whom": """
        granger phase_slope_index phase_difference""",
    "Spikes with fields": """
        spike_field_ppc spike_field_coherence spike_triggered_average""",
    "Transforms for rhythms": """
        Multitaper Fourier Morlet Hilbert""",
    "Responses and behaviour": """
        response_features time_to_peak onset_latency divergence_latency auc roc_curve
        neurometric_curve psychometric_curve""",
    "Tuning": """
        tuning_curve direction_tuning selectivity fit_orientation_tuning fit_size_tuning
        fit_frequency_tuning tuning_difference pair_selectivity receptive_field_overlap""",
    "Testing a measure": """
        shuffle_test compare bootstrap baseline_test bootstrap_difference locked_or_induced
        AssumptionWarning""",
    "Statistics of values and angles": """
        mann_whitney signed_rank median_interval control_limits circular_mean rayleigh_test
        kuiper_test""",
    "Working with pairs": """
        pair to_matrix match_conditions rank_conditions""",
    "Subjects and populations": """
        combine group_test mixed_model bootstrap_regression""",
    "Pictures": """
        plot animate explore""",
    "Saving": """
        save to_mne""",
}

#: The title of each task, and its names as they follow ``xsync.``.
TASKS: dict[str, tuple[str, ...]] = {title: tuple(names.split()) for title, names in _NAMES.items()}
