"""Which pixels or electrodes are neighbours, and how far apart they are."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.bad_sites import bad_sites
from xsync.model.errors import listing, refusal, warn_assumption
from xsync.model.recording import Recording
from xsync.model.sites import named, per_site, site_coordinates, site_mask

#: Rows or columns that are this many usual steps apart belong to separate patches.
_GAP = 3.5
#: Electrodes are in line if they differ by less than this share of the grid's extent.
_ROUNDING = 1e-4
_SPELLINGS = {"um": "µm", "μm": "µm"}


@dataclass(frozen=True)
class Grid:
    """Sites in rows and columns, in the recording's flat order."""

    y: Array
    x: Array
    #: (row, column): the site that counts there, or -1. Both axes rise.
    sites: Array
    #: (site, 4): the neighbours towards +x, -x, +y and -y, or -1.
    beside: Array
    #: (site, 4): one over the signed distance to each.
    reach: Array
    units: str

    @classmethod
    def of(cls, recording: Recording, mask: Any = None) -> "Grid":
        """Lay out the sites that are in the mask, have a position and are not bad."""
        labels = site_coordinates(recording)
        y, x = (_positions(recording, labels, name) for name in ("y", "x"))
        placed = np.isfinite(y + x)
        chosen = placed & (True if mask is None else site_mask(recording, mask, "mask=").ravel())
        if not chosen.any():
            raise refusal("sites with a position in mask=", "none", "Widen the mask.")
        (rows, row), (columns, column) = (
            _lines(along, chosen, exact=name in recording.site_dims)
            for name, along in (("y", y), ("x", x))
        )
        used = np.flatnonzero(chosen & ~bad_sites(recording))
        spanned = _spanned(y, chosen) & _spanned(x, chosen)
        _require_lines(int(spanned.sum()), len(rows), len(columns))
        _require_apart(recording, used, row[used] * len(columns) + column[used])
        sites = np.full((len(rows), len(columns)), -1)
        sites[row[used], column[used]] = used
        beside, reach = _neighbours(sites, rows, columns, recording.n_sites)
        if not (beside.reshape(-1, 2, 2).max(axis=2).min(axis=1) >= 0).any():
            expected = "a site with neighbours along both y and x"
            received = f"none among {len(used)} in {len(rows)} row(s) and {len(columns)} column(s)"
            fix = "Waves need a patch of a rectangular grid; check the mask and the bad sites."
            raise refusal(expected, received, fix)
        grid = cls(rows, columns, sites, beside, reach, _units(recording, labels))
        if "z" in labels and labels["z"].dtype.kind in "iuf":
            heights = per_site(recording, labels["z"])[used]
            if np.fmax.reduce(heights) - np.fmin.reduce(heights) > grid.pitch:
                warn_assumption(
                    "The sites differ in z, which waves does not use, so distances and speeds come "
                    "out too small. Give x and y as positions within the grid, and drop z."
                )
        return grid

    @property
    def n_squares(self) -> int:
        """How many squares of four neighbours there are."""
        right, up = self.beside[:, 0], self.beside[:, 2]
        return int(((right >= 0) & (up >= 0) & (up[right] >= 0)).sum())

    @property
    def pitch(self) -> float:
        """The shortest distance between neighbours."""
        return float(1 / np.abs(self.reach).max())


def _positions(recording: Recording, labels: dict[str, xr.Variable], name: str) -> Array:
    if name not in labels:
        expected = "dimensions 'y' and 'x', or site coordinates of those names"
        fix = "Give each electrode its place, as in data.assign_coords(x=('channel', values))."
        raise refusal(expected, f"site labels {listing(labels)}", fix)
    if labels[name].dtype.kind not in "iuf":
        fix = "Give positions, in one unit for y and x."
        raise refusal(f"numbers as {name} labels", listing(np.ravel(labels[name].values)), fix)
    return per_site(recording, labels[name]).astype(float)


def _spanned(positions: Array, chosen: Array) -> Array:
    return np.asarray(
        (positions >= positions[chosen].min()) & (positions <= positions[chosen].max())
    )


def _lines(positions: Array, chosen: Array, *, exact: bool) -> tuple[Array, Array]:
    """Return the rows or columns that the chosen sites span, and each site's number among them."""
    values = np.unique(positions[_spanned(positions, chosen)])
    lines = values[np.diff(values, prepend=-np.inf) > (0 if exact else _ROUNDING * np.ptp(values))]
    return lines, np.searchsorted(lines, positions, "right") - 1


def _require_apart(recording: Recording, used: Array, cells: Array) -> None:
    places, counts = np.unique(cells, return_counts=True)
    if (counts > 1).any():
        received = f"{named(recording, used[cells == places[counts > 1][0]])} at one place"
        fix = "Select one array, probe or colour channel first."
        raise refusal("one site at each y and x", received, fix)


def _require_lines(n_sites: int, n_rows: int, n_columns: int) -> None:
    """Refuse scattered or rotated positions, which have a row or column for nearly every site."""
    if 3 * n_sites < n_rows * n_columns:
        received = f"{n_sites} sites in {n_rows} rows and {n_columns} columns"
        fix = "Give the positions that the array was made with, along its own rows and columns."
        raise refusal("sites on a rectangular grid along y and x", received, fix)


def _neighbours(sites: Array, rows: Array, columns: Array, count: int) -> tuple[Array, Array]:
    beside, reach = np.full((count, 4), -1), np.zeros((count, 4))
    for side, table, lines in ((0, sites, columns), (2, sites.T, rows)):
        if len(steps := np.diff(lines)):
            near = steps < _GAP * np.sort(steps)[(len(steps) - 1) // 2]
            i, j = np.nonzero((table[:, :-1] >= 0) & (table[:, 1:] >= 0) & near)
            low, high = table[i, j], table[i, j + 1]
            beside[low, side], beside[high, side + 1] = high, low
            reach[low, side], reach[high, side + 1] = 1 / steps[j], -1 / steps[j]
    return beside, reach


def _units(recording: Recording, labels: dict[str, xr.Variable]) -> str:
    given = [str(labels[name].attrs.get("units") or "") for name in ("y", "x")]
    y, x = (_SPELLINGS.get(units, units) for units in given)
    counted = [
        name in recording.site_dims
        and bool((np.abs(np.diff(labels[name].values * 1.0)) == 1).all())
        for name in ("y", "x")
    ]
    bare = [name not in recording.array.coords for name in ("y", "x")]
    if (y and x and y != x) or (any(bare) and not all(counted)):
        fix = "Convert one of them, and set its attribute 'units'."
        raise refusal("y and x in one unit", f"y in {y or 'no unit'}, x in {x or 'no unit'}", fix)
    return y or x or ("pixel" if all(counted) else "coordinate units")
