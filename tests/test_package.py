import inspect
import subprocess
import sys

import pytest
import xarray as xr

import xsync
from xsync.cli import main


def test_importing_stays_light():
    heavy = [
        "numba",
        "matplotlib",
        "tifffile",
        "h5py",
        "mne",
        "zarr",
        "dask.array",
        "scipy.signal",
        "scipy.stats",
        "statsmodels",
        "holoviews",
        "panel",
        "bokeh",
    ]
    script = (
        f"import sys, xsync; dir(xsync); print([name for name in {heavy} if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize("empty", [xr.Dataset(), xr.DataArray()])
def test_the_accessor_keeps_signatures_and_docstrings(empty):
    names = [name for name in dir(empty.sync) if not name.startswith("_")]
    assert {"ccg", "plv", "coherence", "pair", "to_matrix", "save", "compare"} <= set(names)
    for name in names:
        method, function = getattr(empty.sync, name), getattr(xsync, name)
        assert method.__doc__ == function.__doc__
        assert "{shared}" not in method.__doc__
        ours, theirs = (list(inspect.signature(f).parameters.values()) for f in (method, function))
        assert ours == theirs[1:]


def test_the_demo_recovers_what_it_planted(tmp_path, capsys):
    assert main(["demo", "--output", str(tmp_path)]) == 0
    rows = [line.split()[-2:] for line in capsys.readouterr().out.splitlines() if ":" in line[:20]][
        :5
    ]
    assert len(rows) == 5
    for planted, recovered in rows:
        assert float(recovered) == pytest.approx(float(planted), abs=0.02)
    assert (tmp_path / "demo.png").stat().st_size > 10_000
