"""Dividing the layers among panels and colours."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xsync.plots import labelling


@dataclass(frozen=True)
class Split:
    """The parts of dimension ``dim`` that have each value of ``name``."""

    name: str
    dim: str
    codes: NDArray[np.intp]
    values: NDArray[Any]

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def of(cls, data: xr.Dataset, name: str) -> "Split":
        """Split by a dimension, or by a coordinate along one.

        Numbers are sorted, and so are the labels of trials, as ``by=`` sorts them.
        """
        values, dim = data[name].values, str(data[name].dims[0])
        if name == dim:
            return cls(name, dim, np.arange(len(values)), values)
        numbers = values.dtype.kind in "biuf" and not name.endswith(("_a", "_b"))
        codes, unique = pd.factorize(values, sort=numbers or dim == "trial")
        return cls(name, dim, codes, np.asarray(unique))

    def labels(self, data: xr.Dataset) -> list[str]:
        """Write each part's label."""
        return (
            labelling.labels(data, self.name)
            if self.name == self.dim
            else labelling.shown(self.values)
        )

    def captions(self, data: xr.Dataset) -> list[str]:
        """Write each part's title."""
        return [labelling.caption(data, self.name, label) for label in self.labels(data)]


def sorted_by(data: xr.Dataset, name: str) -> xr.Dataset:
    """Bring equal labels of a coordinate together in rising order, with missing ones last."""
    codes, labels = pd.factorize(data[name].values, sort=True)
    order = np.argsort(np.where(codes < 0, len(labels), codes), kind="stable")
    return data.isel({data[name].dims[0]: order})


def resolved(splits: Collection[Split]) -> set[str]:
    """Return the dimensions of which no part holds more than one position."""
    found = set()
    for dim in {split.dim for split in splits}:
        own = [split for split in splits if split.dim == dim]
        codes = np.stack([split.codes for split in own], axis=1)
        whole = any(split.name == dim for split in own)
        if whole or (dim != "trial" and len(np.unique(codes, axis=0)) == len(codes)):
            found.add(dim)
    return found


def part(
    data: xr.Dataset, choices: Sequence[tuple[Split, int]], single: Collection[str]
) -> xr.Dataset | None:
    """Select one part of each split, dropping the dimensions in ``single``; None if it is empty."""
    masks: dict[str, Any] = {}
    for split, index in choices:
        masks[split.dim] = masks.get(split.dim, True) & (split.codes == index)
    if not all(mask.any() for mask in masks.values()):
        return None
    found = {dim: np.flatnonzero(mask) for dim, mask in masks.items()}
    return data.isel({dim: at[0] if dim in single else at for dim, at in found.items()})
