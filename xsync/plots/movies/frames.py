"""The numbers behind a movie's frames, computed once and read one frame at a time."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsync.model.errors import listing, refusal
from xsync.model.recording import Data
from xsync.plots import kinds, labelling, layers, positions
from xsync.plots.layers import VALUE
from xsync.plots.layout import Layout, arrange
from xsync.plots.options import artist_style, check_figure, take_options
from xsync.plots.overlays import require_no_trials, with_overlays
from xsync.plots.splits import Split

_OVERLAYS = ("predictor", "fit", "significant", "regions", "background")
_ROLES = ("x", "y", "hue", "col", "row")
#: Layers of more bytes than this wait on disk.
MOST_HELD = 2**27


@dataclass(frozen=True)
class Frames:
    """Layers that are laid out for one frame, with the dimension ``along`` still in them."""

    data: xr.Dataset
    along: str
    layout: Layout
    options: dict[str, Any]
    style: dict[str, Any]
    col_wrap: int | None
    figsize: Any

    def __len__(self) -> int:
        return self.data.sizes[self.along]

    @classmethod
    def of(cls, result: Data, along: str, given: dict[str, Any]) -> "Frames":
        """Check the options and lay out the picture, without computing anything."""
        style = dict(given)
        var, kind, col_wrap, figsize = (
            style.pop(name, None) for name in ("var", "kind", "col_wrap", "figsize")
        )
        overlays = {name: style.pop(name, None) for name in _OVERLAYS}
        roles = {role: name for role in _ROLES if (name := style.pop(role, None)) is not None}
        data = layers.as_layers(
            result, var, kind or "matrix", overlaid=overlays["significant"] is not None
        )
        data = with_overlays(data, **overlays)
        if not isinstance(along, str) or along not in data.dims or along in roles.values():
            fix = "Name a dimension that has no other place in the picture."
            raise refusal(f"along= among {listing(data[VALUE].dims)}", repr(along), fix)
        if "trial" in data.dims and "trial" not in (along, *roles.values()):
            require_no_trials(data, overlays)
            data = _trial_means(data, list(roles.values()))
        kind = kind or _usual_kind(data, roles)
        data, layout = arrange(
            data, kind, roles, one_axes=False, wrap=col_wrap is not None, along=along
        )
        if layout.kind not in kinds.IMAGES:
            fix = "A movie needs pixels, sites with positions, or pairs. Use plot for curves."
            raise refusal("frames that show values as colours", f"kind={layout.kind!r}", fix)
        check_figure(layout, None, col_wrap, figsize)
        options = take_options(layout, style, overlays)
        return cls(data, along, layout, options, artist_style(layout, style), col_wrap, figsize)

    @contextmanager
    def computed(self) -> Iterator["Frames"]:
        """Compute all layers in one pass, into memory or else into a temporary store."""
        lazy = {name: v for name, v in self.data.variables.items() if v.chunks is not None}
        if sum(variable.nbytes for variable in lazy.values()) <= MOST_HELD:
            yield replace(self, data=self.data.compute())
            return
        import dask.array

        with tempfile.TemporaryDirectory(prefix="xsync-", ignore_cleanup_errors=True) as folder:
            # With time first, a frame is one stretch of its file.
            lazy = {
                name: v.transpose(self.along, ..., missing_dims="ignore")
                for name, v in lazy.items()
            }
            files = [
                _Spool.of(Path(folder) / f"{i}.npy", variable)
                for i, variable in enumerate(lazy.values())
            ]
            dask.array.store([v.data for v in lazy.values()], files, lock=False)  # type: ignore[arg-type]
            held = {
                name: variable.copy(deep=False, data=np.load(file.path, mmap_mode="r"))
                for (name, variable), file in zip(lazy.items(), files, strict=True)
            }
            yield replace(self, data=self.data.assign(held))

    def frame(self, index: int) -> xr.Dataset:
        """Return the layers of one frame, without the labels that change from frame to frame."""
        changing = [n for n, c in self.data.coords.items() if c.dims == (self.along,)]
        return self.data.drop_vars(changing).isel({self.along: index})

    def at_edge(self) -> Any:
        """Return which frames lie wholly where edge effects reach."""
        edge = self.data.coords.get("edge")
        if edge is None or edge.dims != (self.along,):
            return np.zeros(len(self), bool)
        return edge.values == 1

    def captions(self) -> list[str]:
        """Write each frame's label. Numbers all have the same decimals, so that they hold still."""
        values, labels = self.data[self.along].values, labelling.labels(self.data, self.along)
        if values.dtype.kind == "f" and (steps := np.diff(np.unique(values))).size:
            least = max(0, int(np.ceil(-np.log10(steps.min()) - 1e-6)))
            exact = np.allclose(values.round(least), values, rtol=0, atol=1e-3 * steps.min())
            digits = least if exact else max(least + 1, 3 if self.along == "time" else 2)
            labels = [f"{value:z.{digits}f}".replace("-", "−") for value in values]
        if self.along not in self.data.coords:
            return [f"{self.along} index {label}" for label in labels]
        return [
            labelling.caption(self.data, self.along, label) + " (edge)" * bool(edge)
            for label, edge in zip(labels, self.at_edge(), strict=True)
        ]


@dataclass(frozen=True)
class _Spool:
    """A file that Dask's threads or local processes fill, each opening it for one block."""

    path: Path

    @classmethod
    def of(cls, path: Path, like: xr.Variable) -> "_Spool":
        np.lib.format.open_memmap(path, "w+", like.dtype, like.shape)
        return cls(path)

    def __setitem__(self, where: Any, block: Any) -> None:
        np.load(self.path, mmap_mode="r+")[where] = block


def _usual_kind(data: xr.Dataset, roles: dict[str, str]) -> str | None:
    """Choose a map also where a still picture would be points."""
    if "y" in roles or {"y", "x"} <= set(data.dims):
        return None
    if "pair" in data.dims and labelling.has_pairs(data):
        return "matrix"
    return "scalp" if positions.site_dim(data) else None


def _trial_means(data: xr.Dataset, placed: list[str]) -> xr.Dataset:
    """Leave one trial for each panel that holds the mean of its trials, lazily if they are."""
    if kinds.is_angle(data):
        fix = "Reduce them with .sync.circular_mean(), or select one trial."
        raise refusal("values that can be averaged over trials", "angles", fix)
    names = [name for name in placed if name in data.coords and data[name].dims == ("trial",)]
    codes = np.stack([np.zeros(data.sizes["trial"]), *(Split.of(data, n).codes for n in names)])
    _, first, group = np.unique(codes, axis=1, return_index=True, return_inverse=True)
    value: Any = data[VALUE].variable
    members = [np.flatnonzero(np.ravel(group) == i) for i in range(len(first))]
    parts = [value.isel(trial=trials) for trials in members] if names else [value]
    means = [part.where(np.isfinite(part)).mean("trial") for part in parts]
    mean = type(value).concat(means, "trial")
    facts = [n for n, c in data.coords.items() if "trial" in c.dims and n not in names]
    kept = data.drop_vars([VALUE, *facts]).isel(trial=first, missing_dims="ignore")
    # A lone trial leaves the layout, and with it the word that a still picture would add.
    name = "mean " * (not names and value.sizes["trial"] > 1) + value.attrs["long_name"]
    return kept.assign({VALUE: (mean.dims, mean.data, {**value.attrs, "long_name": name})})
