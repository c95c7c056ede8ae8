import sys
from functools import partial

import numpy as np
import pytest

import xsync
from xsync.model import memory_limit as limits


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:cpu,memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_result_beyond_the_limit_of_a_job_is_refused(line, file, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_PROC", tmp_path)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    (tmp_path / file).parent.mkdir(parents=True)
    for name, text in {"cgroup": line, "memory.max": "max", file: "100000000"}.items():
        (tmp_path / name).write_text(text + "\n")
    lfp = xsync.from_array(np.random.default_rng(0).random((3, 1000, 400)), sampling_rate=1000)
    with pytest.raises(ValueError, match=r"79,800 × 501 .* 100.0 MB .*container.* 319.8 MB.*chunk"):
        lfp.sync.coherence()
    assert lfp.chunk().sync.coherence().shape == (79_800, 501)
    assert lfp.sync.coherence(pairs=[(0, 1)]).notnull().all()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says how much is in use")
def test_what_is_mapped_already_counts_against_the_address_space(monkeypatch):
    import resource

    used = int((limits._PROC / "statm").read_text().split()[0]) * resource.getpagesize()
    soft = {resource.RLIMIT_AS: used + 10**9, resource.RLIMIT_DATA: resource.RLIM_INFINITY}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (soft[kind], resource.RLIM_INFINITY))
    limits.require_memory(5e8, "it", "")
    with pytest.raises(ValueError, match="address space"):
        limits.require_memory(1e9 + used / 2, "it", "")


def test_padding_that_cannot_fit_is_refused_also_for_lazy_data():
    lfp = xsync.simulate.field_potentials(rng=0).chunk()
    with pytest.raises(ValueError, match=r"n_fft=10,000,000,000,000.* 120,000.0 GB. Lower n_fft"):
        lfp.sync.power(xsync.Fourier(n_fft=10**13))


@pytest.mark.parametrize(
    "test",
    [
        xsync.bootstrap,
        xsync.shuffle_test,
        partial(xsync.compare, factor="side", between=(0, 1)),
    ],
    ids=["bootstrap", "shuffle_test", "compare"],
)
def test_more_resamples_than_fit_are_refused_before_any_is_drawn(test):
    lfp = xsync.simulate.field_potentials(n_trials=40, n_channels=2, rng=0)
    lfp = lfp.assign_coords(side=lfp.trial % 2)
    with pytest.raises(ValueError, match=r"10,000,000,000,000 resamples.* 80,000.0 GB. Use fewer"):
        test(lfp, xsync.coherence, n_resamples=10**13)


def test_a_matrix_that_cannot_fit_is_refused_although_its_pairs_do(monkeypatch):
    lfp = xsync.from_array(np.random.default_rng(0).random((3, 1000, 400)), sampling_rate=1000)
    result = lfp.sync.coherence(xsync.Fourier(), pairs=[(n, n + 1) for n in range(399)])
    monkeypatch.setattr(limits, "memory_limit", lambda: (1e8, "a job"))
    with pytest.raises(ValueError, match=r"matrix of 400 × 400 sites to fit in 100.0 MB.* Select"):
        result.sync.to_matrix()
    assert result.isel(frequency=9).sync.to_matrix().shape == (400, 400)
