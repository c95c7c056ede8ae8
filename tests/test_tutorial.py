import csv
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib import resources
from types import SimpleNamespace
from urllib.parse import unquote

import numpy as np
import pytest

import xsync


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines(), delimiter="\t"))


@pytest.fixture(autouse=True)
def mirror(data_folder, monkeypatch, tmp_path):
    """A server on loopback, with the files where their repositories have them."""
    listed = rows(data_folder / "MANIFEST.tsv")
    files = {f"/{r['repo']}/{r['commit']}/{r['path']}": data_folder / r["file"] for r in listed}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            if len(server.asked) <= server.drops:
                return
            self.send_response(server.status)
            self.end_headers()
            self.wfile.write(files[unquote(self.path)].read_bytes()[: server.limit])

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.status, server.limit, server.drops = [], 200, None, 0
        monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda _: None))
        monkeypatch.delenv("XSYNC_DATA", raising=False)
        monkeypatch.setenv("XSYNC_DATA_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("XSYNC_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_our_list_of_files_is_the_manifests(data_folder):
    manifest = {row["file"]: row for row in rows(data_folder / "MANIFEST.tsv")}
    ours = rows(resources.files("xsync") / "tutorial_files.tsv")
    assert len(ours) == 31
    assert all(row.items() <= manifest[row["file"]].items() for row in ours)


def test_a_download_is_kept_and_credited(mirror, v1, capsys, tmp_path):
    data = xsync.tutorial.open_dataset("v1")
    assert data.drop_vars("onset").equals(v1)
    assert "Berens" in capsys.readouterr().out
    assert len(mirror.asked) == 2
    (tmp_path / "berens-v1-csv" / "nds_cl_4_stimulus.csv").write_text("changed")
    assert xsync.tutorial.open_dataset("v1").identical(data)
    assert len(mirror.asked) == 3


def test_a_dropped_connection_is_tried_again(mirror):
    mirror.drops = 2
    assert xsync.tutorial.open_dataset("v1").sizes["unit"] == 41
    assert len(mirror.asked) == 4


def test_imaging_is_lazy_with_conditions_and_a_mask(mouse_blanks):
    data = xsync.tutorial.open_dataset("vsdi")
    assert data.frames.chunks
    assert data.condition.to_series().value_counts().to_dict() == {"blank": 20, "BCL": 2, "V1L": 2}
    np.testing.assert_array_equal(data.frames[data.condition == "blank"][3], mouse_blanks.frames[3])
    assert data.cortex.sum() == 9377
    assert data.frames[0].mean(("y", "x")).compute().idxmax() == pytest.approx(1 / 150)


def test_the_recordings_of_nesting_and_unitary_events():
    lfp, spikes = (xsync.tutorial.open_dataset(name) for name in ("hippocampus", "motor"))
    found = lfp.sync.pac((6, 10), (60, 100)).sel(channel="HG")
    assert found.item() == pytest.approx(0.0103158, rel=1e-5)
    assert spikes.sync.unitary_events().significant.sum() == 31


@pytest.mark.parametrize(
    ("status", "limit", "error", "message"),
    [(200, 1000, ValueError, "SHA256"), (404, 0, OSError, "Could not download.*XSYNC_DATA")],
)
def test_a_failed_download_leaves_nothing(mirror, tmp_path, status, limit, error, message):
    mirror.status, mirror.limit = status, limit
    with pytest.raises(error, match=message):
        xsync.tutorial.open_dataset("eeg")
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_local_folder_is_checked_and_nothing_is_downloaded(
    mirror, data_folder, eeg, monkeypatch, tmp_path
):
    monkeypatch.setenv("XSYNC_DATA", str(data_folder))
    assert xsync.tutorial.open_dataset("eeg").reset_coords(drop=True).equals(eeg)
    monkeypatch.setenv("XSYNC_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match="unset XSYNC_DATA"):
        xsync.tutorial.open_dataset("v1")
    (tmp_path / "berens-v1-csv").mkdir()
    (tmp_path / "berens-v1-csv" / "nds_cl_4_spiketimes.csv").write_text("changed")
    with pytest.raises(ValueError, match="SHA-256"):
        xsync.tutorial.open_dataset("v1")
    with pytest.raises(ValueError, match="'v1', 'eeg', 'vsdi'"):
        xsync.tutorial.open_dataset("meg")
    assert not mirror.asked
