"""Names that the examples in docstrings use."""

import numpy as np
import pytest
import xarray as xr

import xsync


@pytest.fixture(autouse=True)
def _example_names(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(
            np=np, xr=xr, xsync=xsync, folder=request.getfixturevalue("tmp_path")
        )
