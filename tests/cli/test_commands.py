import shlex

import dask
import numpy as np
import pytest
import tifffile

import xsync
from xsync.cli import main

MOVIES = np.random.default_rng(0).integers(1, 4096, (3, 12, 16, 16)).astype("uint16")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line):
        status = main(shlex.split(line))
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return command


@pytest.fixture
def movies(tmp_path):
    (folder := tmp_path / "run").mkdir()
    for name, frames in zip(("a2", "a10", "b1"), MOVIES, strict=True):
        tifffile.imwrite(folder / f"{name}.tif", frames, compression="zlib")
    return folder


def test_convert_writes_tiles_with_progress(run, movies):
    with dask.config.set({"xsync.block-size": "10kB"}):
        status, text = run("convert run out.zarr --sampling-rate 100 --start -0.02 --conditions ^.")
    assert status == 0
    assert "100%" in text
    data = xsync.open_recording("out.zarr")
    np.testing.assert_array_equal(data.frames, MOVIES)
    assert data.frames.data.chunksize == (3, 12, 8, 8)
    status, text = run("info out.zarr")
    assert status == 0
    for expected in (
        "trial: 3, time: 12, y: 16, x: 16",
        "100 Hz, from -0.02 s for 0.12 s",
        "4 of 3 × 12 × 8 × 8",
        "condition: 'a' (2), 'b' (1)",
        "none found",
    ):
        assert expected in text


def test_files_named_one_by_one_come_in_natural_order_like_a_pattern(run, movies):
    """A shell expands run/*.tif with 10 before 2."""
    assert run("convert run/a10.tif run/a2.tif run/b1.tif o.zarr --sampling-rate 1 --quiet") == (
        0,
        "",
    )
    np.testing.assert_array_equal(xsync.open_recording("o.zarr").frames, MOVIES)


def test_a_store_is_replaced_only_on_request_and_only_by_a_whole_one(run, movies, tmp_path):
    line = "convert run out.zarr --sampling-rate 100"
    assert run(line)[0] == 0
    status, text = run(line)
    assert (status, "Pass --overwrite" in text) == (1, True)
    with tifffile.TiffFile(movies / "b1.tif") as tiff:
        start = tiff.pages[5].dataoffsets[0]
    with (movies / "b1.tif").open("r+b") as file:
        file.seek(start)
        file.write(b"damaged")
    for failing in (f"{line} --overwrite", line.replace("out", "new"), "info run"):
        status, text = run(failing)
        assert (status, "b1.tif" in text.splitlines()[-1]) == (1, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.zarr", "run"]
    np.testing.assert_array_equal(xsync.open_recording("out.zarr").frames, MOVIES)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("convert run out.zarr", "--sampling-rate for TIFF stacks"),
        ("convert run out.zarr --bin-size 1", "received --bin-size"),
        ("convert run/a2.tif run/b1.tif --sampling-rate 1", "a store as the last argument"),
        ("info nothing.nwb", "found none"),
        ("info .", "one known format"),
    ],
)
def test_mistakes_get_one_line(run, movies, line, message):
    status, text = run(line)
    assert status == 1
    assert message in text
    assert len(text.splitlines()) == 1


def test_info_finds_problems_in_the_values(run):
    values = np.random.default_rng(1).normal(size=(4, 10, 3))
    values[1, 5:], values[2], values[0, 0, 0], values[..., 2] = np.nan, 0, np.inf, 0
    xsync.from_array(values, sampling_rate=10, coords={"channel": list("aab")}).sync.save("a.zarr")
    text = run("info a.zarr")[1]
    for expected in (
        "10 of 120 values are NaN",
        "1 values are infinite",
        "Trials 2 hold",
        "NaN: 'b'",
        "'a' are repeated",
    ):
        assert expected in text


def test_info_shows_results_and_uneven_times(run):
    lfp = xsync.from_array(np.random.default_rng(2).normal(size=(4, 64, 3)), sampling_rate=10)
    lfp.sync.coherence().sync.save("result.nc")
    assert "pair: 3" in run("info result.nc")[1]
    lfp.drop_isel(time=[5]).sync.save("gap.zarr")
    assert "evenly spaced" in run("info gap.zarr")[1]


V1 = "berens-v1-csv/nds_cl_4"
CUT = "--epoch -0.1 0.5 --bin-size 0.01 --time-unit ms"


@pytest.mark.parametrize(
    ("source", "sizes"),
    [
        (f"{V1}_spiketimes.csv --trials DATA/{V1}_stimulus.csv {CUT}", (176, 60, 41)),
        (f"riehle-ue/winny131_23.gdf --onset-code 12 --units 2,3 {CUT}", (128, 60, 2)),
        ("phy-bme410 --sampling-rate 30000 --bin-size 0.1", (1, 600, 295)),
        ("nwb-peyrache --bin-size 1", (1, 1088, 3)),
        ("eeglab-sample", (80, 384, 32)),
        ("fieldtrip-ctf/epoched_v7.mat", (12, 24, 330)),
        ("kramer-eden/ECoG-1.mat --var E1,E2 --dims trial,time --sampling-rate 500", (100, 500, 2)),
        ("cohen-mbcs --dims time,trial --sampling-rate srate", (1527, 200)),
    ],
)
def test_real_recordings_convert(run, data_folder, source, sizes):
    source = f"DATA/{source}".replace("DATA", shlex.quote(str(data_folder)))
    assert run(f"convert {source} out.zarr --quiet") == (0, "")
    (array,) = xsync.open_recording("out.zarr").values()
    assert array.shape == sizes


@pytest.mark.parametrize(
    ("source", "status", "expected"),
    [
        (f"{V1}_spiketimes.csv", 0, ["--time-unit", "223,937"]),
        ("lim-mouse-vsd", 0, ["--sampling-rate", "trial: 24, time: 108", "Mask.tif"]),
        ("cohen-mbcs", 0, ["--dims", "data: 1,527 × 200"]),
        ("micam-rhythm", 1, ["500 Hz", "time: 2,048", "rhrd0214-013(0).rsd"]),
        ("micam02-header", 1, ["y: 80, x: 92", "mag130712008A_3.gsd"]),
        ("phy-bme410", 0, ["--sampling-rate", "unit: 295"]),
    ],
)
def test_info_shows_what_it_can_without_options(run, data_folder, source, status, expected):
    found, text = run(f"info {shlex.quote(str(data_folder / source))}")
    assert found == status
    assert all(part in text for part in expected), text
    assert " 1 Hz" not in text


@pytest.mark.parametrize("params", [None, "sample_rate = unknown"])
def test_info_counts_the_units_and_spikes_of_a_sorting_without_a_rate(run, tmp_path, params):
    np.save(tmp_path / "spike_times.npy", np.array([0, 10, 40_000, 90_000, 90_001]))
    np.save(tmp_path / "spike_clusters.npy", np.array([3, 7, 3, 3, 7]))
    if params:
        (tmp_path / "params.py").write_text(params)
    status, text = run("info .")
    assert status == 0
    assert all(part in text for part in ("--sampling-rate", "unit: 2\n", "spikes      5\n")), text
    assert "Hz" not in text
    assert "time: 3,001" in run("info . --sampling-rate 30000")[1]
