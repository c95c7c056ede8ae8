import dask
import pytest


@pytest.fixture
def lazily(cluster):
    """Check that a recording is lazy and the same on worker processes, and return it computed."""

    def computed(data):
        assert all(variable.chunks for name, variable in data.items() if name != "background")
        here = data.compute(scheduler="synchronous")
        assert data.compute(scheduler=cluster.get).identical(here)
        return here

    return computed


@pytest.fixture
def small_blocks():
    """Chunks so small that trials and runs of samples straddle them."""
    with dask.config.set({"xsync.block-size": "600B"}):
        yield


@pytest.fixture
def write(tmp_path):
    def written(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return written
