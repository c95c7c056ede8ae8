import numpy as np
import pynwb
import pytest

import xsync
from tests.io.nwb.test_nwb import new_file, written
from xsync.cli import main


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    nwb = new_file()
    for name, size in (("lfp", 2), ("eye", 1)):
        values = np.arange(100.0 * size).reshape(100, size)
        nwb.add_acquisition(pynwb.TimeSeries(name=name, data=values, unit="V", rate=10.0))
    nwb.add_trial(0.0, 1.0)
    table = nwb.create_time_intervals("recall", "the second task")
    for start in (2.0, 4.0, 6.0):
        table.add_row(start_time=start, stop_time=start + 2)
    return str(written(nwb, tmp_path_factory.mktemp("nwb") / "a.nwb"))


@pytest.mark.parametrize("options", [[], ["--series", "lfp"]])
def test_info_lists_every_series_and_table(path, capsys, options):
    assert main(["info", path, *options]) == 0
    text = capsys.readouterr().out
    for line in ("lfp (TimeSeries, 100 × 2)", "acquisition/eye", "recall (TimeIntervals, 3 row"):
        assert text.count(line) == 1
    assert ("--series" in text) == (not options)


@pytest.mark.parametrize(("trials", "shape"), [("recall", (3, 20, 2)), ("none", (1, 100, 2))])
def test_convert_chooses_among_them(path, tmp_path, trials, shape):
    store = str(tmp_path / "a.zarr")
    assert main(["convert", path, store, "--series", "lfp", "--trials", trials, "--quiet"]) == 0
    assert xsync.open_recording(store).signal.shape == shape
