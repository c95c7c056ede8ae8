import gzip

import numpy as np
import openpyxl
import scipy.io
import tifffile

import xsync
from tests.cli.test_commands import MOVIES, run
from tests.io.matlab.test_matlab import LFP, cell, trials

__all__ = ["run"]
BINS = "--epoch 0 1 --bin-size 0.5 --time-unit s"


def converted(run, line):
    assert run(f"convert {line} out.zarr --quiet --overwrite") == (0, "")
    return xsync.open_recording("out.zarr").compute()


def listed(run, line, *parts):
    status, text = run(f"info {line}")
    assert status == 0, text
    assert all(part in text for part in parts), text
    return text


def test_sheets_and_compressed_tables(run, tmp_path):
    book = openpyxl.Workbook()
    sheets = {"A": [("unit", "time"), (1, 5.1)], "B": [("unit", "time"), (2, 5.7)]}
    for name, rows in (sheets | {"Log": [("onset",), (5,)]}).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    listed(run, "book.xlsx", "A: 1 rows of 'unit', 'time'", "Log: 1 rows", "Sheet: no table")
    assert "--sheet" in run(f"convert book.xlsx out.zarr {BINS}")[1]
    data = converted(run, f"--sheet B --trials-sheet Log {BINS} book.xlsx")
    assert data.spikes.sel(unit=2).values.tolist() == [[0, 1]]
    (tmp_path / "s.csv.gz").write_bytes(gzip.compress(b"unit,time\n1,0.1\n"))
    listed(run, "s.csv.gz", "'unit', 'time'")


def test_matlab_variables_and_fieldtrip_structures(run):
    scipy.io.savemat("a.mat", {"s": {"eeg": cell(LFP, LFP[..., :2])}})
    listed(run, "a.mat", "s.eeg: 1 × 2 cell of 3 × 20 × 4 numbers, 3 × 20 × 2 numbers")
    data = converted(run, "--var s.eeg{1,2} --dims channel,time,trial --sampling-rate 1 a.mat")
    np.testing.assert_array_equal(data.signal, LFP[..., :2])
    scipy.io.savemat("b.mat", {"raw": trials(), "clean": trials()})
    listed(run, "b.mat", "--var", "raw.trial", "clean.trial")
    assert converted(run, "--var clean --realign b.mat").time[0] == 0


def test_channels_of_a_movie_and_folders_of_frames(run, tmp_path):
    metadata = {"axes": "TCYX", "finterval": 0.02}
    tifffile.imwrite("a.tif", MOVIES.swapaxes(0, 1), imagej=True, metadata=metadata)
    listed(run, "a.tif", "0, 1, 2; the first", "time: 12", "50 Hz", "none found")
    data = converted(run, "--channel 2 --sampling-rate 50 --pixel-size 0.1,0.2 a.tif")
    np.testing.assert_array_equal(data.frames, MOVIES[2:])
    assert (float(data.y[1]), float(data.x[1]), data.x.units) == (0.1, 0.2, "mm")
    for trial, frame in np.ndindex(2, 3):
        (folder := tmp_path / "run" / str(trial)).mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(folder / f"{frame}.tif", MOVIES[trial, frame])
    for source in ("run", "run/0 run/1"):
        data = converted(run, f"--sampling-rate 1 {source}")
        np.testing.assert_array_equal(data.frames, MOVIES[:2, :3])
