import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsync


@pytest.mark.parametrize("url", ["{}/a.csv", "memory://{}/a.tsv"])
def test_each_value_has_a_row_with_its_labels(url, tmp_path):
    lfp = xsync.simulate.field_potentials(n_trials=8, rng=0)
    lfp = lfp.assign_coords(side=("trial", list("lr") * 4), subject="m1")
    result = lfp.chunk().sync.coherence(xsync.Fourier(fmax=5), by="side")
    result.sync.save(url := url.format(tmp_path))
    with fsspec.open(url) as file:
        table = pd.read_csv(file, sep="," if "csv" in url else "\t")
    assert {"side", "n_trials", "channel_a", "channel_b", "frequency", "subject"} < set(table)
    assert (len(table), table.columns[-1], "pair" in table) == (result.size, "coherence", False)
    result = result.compute()
    for row in table.sample(10, random_state=0).itertuples():
        own = result.sync.pair(row.channel_a, row.channel_b)
        assert own.sel(side=row.side, frequency=row.frequency).item() == pytest.approx(
            row.coherence, rel=1e-12
        )
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.sync.save(url)


def test_labels_that_a_spreadsheet_would_change_are_marked(tmp_path):
    marked = ["=1+1", "-x", "+45", "@a", "007", "1e5", "3-4", "SEPT2", "1 Mar", "true", "5%", "'q"]
    plain = ["Fz", "A1", "né", 'a "b", c', "two\nlines", "March", "1a", "dec_1"]
    labels = marked + plain
    xr.DataArray(-np.ones(len(labels)), {"=site": labels}).sync.save(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    table = pd.read_csv(tmp_path / "a.csv")
    assert table["'=site"].tolist() == [f"'{label}" for label in marked] + plain
    assert (table.value == -1).all()


def test_variables_of_every_kind_stand_side_by_side(tmp_path):
    data = xr.Dataset(
        {
            "z": ("n", [1 + 2j, complex(np.nan, np.nan)]),
            "significant": ("n", [True, False]),
            "p": np.float32(0.1),
        },
        {"clock": ("n", pd.date_range("2020-01-01", periods=2, tz="UTC"))},
    )
    data.sync.save(tmp_path / "a.csv")
    data.p.sync.save(tmp_path / "p.csv")
    assert (tmp_path / "a.csv").read_text().splitlines() == [
        '"n","clock","z_real","z_imag","significant","p"',
        "0,2020-01-01T00:00:00+00:00,1.0,2.0,TRUE,0.1",
        "1,2020-01-02T00:00:00+00:00,,,FALSE,0.1",
    ]
    assert (tmp_path / "p.csv").read_text() == '"p"\n0.1\n'
