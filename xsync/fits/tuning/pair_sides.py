"""Values of single sites, laid out as the two sides of each pair."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsync.fits.each_curve import plain_coordinates
from xsync.model.errors import listing, refusal
from xsync.model.layout import AllPairs, ListedPairs, Pairs, make_layout
from xsync.model.recording import Recording, with_labels_loaded
from xsync.model.results import REVERSAL, labelled, layout_coordinates
from xsync.model.time import TimeAxis

_USUAL = (("unit",), ("channel",), ("pixel",), ("y", "x"))


class Sides:
    """The pairs of a per-site result, labelled as every pairwise measure labels them."""

    def __init__(self, template: xr.DataArray, pairs: Pairs | None) -> None:
        template = with_labels_loaded(template)
        usual = (dims for dims in _USUAL if set(dims) <= set(template.dims))
        names = next(usual, template.dims if template.ndim == 1 else ())
        if not names or "pair" in template.dims:
            expected = "one value for each unit, channel or pixel"
            fix = "Keep the site dimension, and name it so if there are others."
            raise refusal(expected, f"dimensions {listing(template.dims)}", fix)
        self._sites = {dim: size for dim, size in template.sizes.items() if dim in names}
        others = {dim: 0 for dim in template.dims if dim not in names}
        kept = template.drop_vars(
            [n for n, c in template.coords.items() if set(c.dims) & set(others)]
        )
        shell = kept.isel(others).drop_vars(["trial", "time"], errors="ignore")
        recording = Recording(shell.expand_dims(["trial", "time"]), TimeAxis(0, 1, 1))
        layout = make_layout(recording, pairs, None, None)
        assert isinstance(layout, AllPairs | ListedPairs)
        self._indices = layout.indices()
        self._coords = {
            **plain_coordinates(template, names),
            **layout_coordinates(recording, layout, "same"),
        }

    def of(self, array: xr.DataArray) -> tuple[xr.Variable, xr.Variable]:
        """Return the values of a, and of b, over ``pair``."""
        variable = array.variable.to_base_variable()
        flat = variable.set_dims({**variable.sizes, **self._sites}).stack(pair=list(self._sites))  # type: ignore[no-untyped-call]
        a, b = (flat.isel(pair=index).astype(float) for index in self._indices)
        return a, b

    def label(self, values: xr.Variable, name: str, attrs: Mapping[str, Any]) -> xr.DataArray:
        """Label a quantity that is the same for (a, b) and (b, a)."""
        values = values.transpose(..., "pair")
        if values.chunks:
            values = values.chunk({dim: max(sizes) for dim, sizes in values.chunksizes.items()})
        return labelled(values.data, values.dims, self._coords, name, {**attrs, REVERSAL: "same"})


def above_zero(values: xr.Variable) -> xr.Variable:
    """Return finite positive values, and NaN for the rest."""
    return values.where((values > 0) & (values < np.inf))  # type: ignore[no-any-return, no-untyped-call]
