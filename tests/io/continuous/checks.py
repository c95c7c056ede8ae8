"""What every lazy continuous recording must do."""

import pickle

import dask
import numpy as np

import xsync
from tests.contract import forbid_computing


def opened(path, **options):
    """Open a file in chunks that fit none of its records, without computing."""
    with dask.config.set({"xsync.block-size": 4000}), forbid_computing():
        data = xsync.read_continuous(path, **options)
    assert data.signal.dims == ("time", "channel")
    return data


def assert_holds(data, expected, rate, units, start=0):
    """Compare the values, also after the graph has travelled."""
    assert data.signal.chunks
    assert data.signal.attrs.get("units") == units
    np.testing.assert_allclose(data.time, start + np.arange(len(expected)) / rate, atol=1e-9)
    tolerance = 1e-5 * np.nanmax(np.abs(expected))
    for each in (data, pickle.loads(pickle.dumps(data))):
        np.testing.assert_allclose(each.signal, expected, rtol=0, atol=tolerance)


def paused(values, at, length):
    return np.insert(values.astype(float), [at] * length, np.nan, axis=0)


def events(data):
    return list(zip(data.event_label.values, data.event_onset.values.round(7), strict=True))
