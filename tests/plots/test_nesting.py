import matplotlib.pyplot as plt
import numpy as np

import xsync


def test_a_comodulogram_has_phase_across_and_amplitude_up():
    lfp = xsync.simulate.field_potentials(n_channels=1, n_trials=2, duration=4, rng=0)
    result = lfp.sync.pac([(4, 8), (6, 10)], [(40, 80), (60, 100), (80, 120)])
    result.sync.plot()
    axes = plt.gcf().axes[0]
    assert "phase" in axes.get_xlabel()
    assert "amplitude" in axes.get_ylabel()


def test_the_surprise_is_drawn_though_some_windows_have_no_coincidence():
    result = xsync.simulate.spikes(n_units=2, n_trials=8, rng=0).sync.unitary_events(step=0.02)
    finite = result.surprise.values[np.isfinite(result.surprise)]
    assert 0 < finite.size < result.surprise.size
    result.sync.plot()
    axes = plt.gcf().axes[0]
    low, high = axes.get_ylim()
    assert axes.get_ylabel() == "joint surprise"
    assert -10 < low < finite.min() < finite.max() < high < 10
