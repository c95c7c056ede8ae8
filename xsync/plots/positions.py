"""Where electrodes lie in a picture: on a head seen from above, or in their own plane."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xsync.io.pixels import MILLIMETRES

Floats = NDArray[np.float64]
#: Millimetres from the centre of a head to its sensors: from a newborn's cap to a MEG helmet.
_HEAD_RADII = (40, 160)
_OUTSIDE_THE_HEAD = {"eeg", "mag", "grad", "meg", "megmag", "meggrad", "megplanar", "csd"}
_INSIDE_THE_HEAD = {"ecog", "seeg", "dbs"}
# Rows of the 10-20 system from front to back, and the lobes in the names of CTF's sensors.
_ROWS = {"FP": 4, "AF": 3, "F": 2, "FC": 1, "FT": 1, "C": 0, "T": 0, "CP": -1, "TP": -1}
_ROWS |= {"P": -2, "PO": -3, "O": -4, "I": -5}
_TEN_TWENTY = re.compile(rf"(?:EEG )?({'|'.join(_ROWS)})(Z|10|[1-9])(?:-.*)?")
_CTF = re.compile(r"M([LRZ])([FCTPO])\d\d(?:-.*)?")


@dataclass(frozen=True)
class Places:
    """Sites in the plane of the picture, NaN where unknown.

    On a ``head`` the nose is up, and the head's outline has radius one. Otherwise ``axes`` holds
    the names and units of the two coordinates that are shown.
    """

    points: Floats
    head: bool
    axes: tuple[tuple[str, str], ...] = ()

    @property
    def known(self) -> NDArray[np.bool_]:
        """Which sites have a position."""
        return np.asarray(np.isfinite(self.points).all(axis=1))

    @property
    def apart(self) -> bool:
        """Whether no two sites lie in one place."""
        points = self.points[self.known]
        rounded = np.round(points / (np.ptp(points) or 1), 4) + 0.0
        return len(np.unique(rounded, axis=0)) == len(points)


def site_dim(data: xr.Dataset) -> str | None:
    """Return the dimension whose sites have positions; ``pair`` if its two sides do."""
    for dim, end in (("channel", ""), ("unit", ""), ("site", ""), ("pair", "_a")):
        if dim in data.dims and len(_coordinates(data, dim, end)) >= 2:
            return dim
    return None


def _coordinates(data: xr.Dataset, dim: str, end: str) -> dict[str, xr.DataArray]:
    found = {}
    for axis in "xyz":
        # Readers put the site's name first if the trials have a fact called x.
        for name in (f"{axis}{end}", f"channel_{axis}{end}", f"unit_{axis}{end}"):
            own = data.coords.get(name)
            numbers = own is not None and dim in own.dims and own.dtype.kind in "iuf"
            if own is not None and numbers and own.notnull().any():
                # Subjects that were combined may each have their own positions.
                found[axis] = own.mean([d for d in own.dims if d != dim], keep_attrs=True)
                break
    return found


def places(data: xr.Dataset, dim: str, names: list[str], pick: Any = slice(None)) -> Places | None:
    """Place the sites along ``dim``. Of pairs, ``pick`` takes them from all a and then all b."""
    ends = ("_a", "_b") if dim == "pair" else ("",)
    sides = [_coordinates(data, dim, end) for end in ends]
    axes = [axis for axis in "xyz" if all(axis in side for side in sides)]
    if len(axes) < 2:
        return None
    columns = [np.concatenate([side[axis].values for side in sides]) for axis in axes]
    points = np.stack(columns, axis=1).astype(float)[pick]
    known = np.isfinite(points).all(axis=1)
    if not known.any():
        return None
    units = [str(sides[0][axis].attrs.get("units", "")) for axis in axes]
    types = [data.coords.get(f"channel_type{end}") for end in ends]
    kinds = {str(kind).lower() for t in types if t is not None for kind in t.values.flat}
    if len(axes) == 3 and (centre := _head_centre(points[known], units[0], kinds)) is not None:
        return Places(_nose_up(_from_above(points - centre), names), head=True)
    # The flattest direction is left out; of equals, the last.
    flattest = 2 - np.argmin(np.ptp(points[known], axis=0)[::-1]) if len(axes) == 3 else None
    kept = [i for i in range(len(axes)) if i != flattest]
    return Places(points[:, kept], False, tuple((axes[i], units[i]) for i in kept))


def _head_centre(points: Floats, units: str, kinds: set[str]) -> Floats | None:
    """Return the centre of the head that the sensors surround, if they do."""
    from scipy.optimize import least_squares

    size = np.linalg.norm(points, axis=1).mean()
    if np.ptp(points[:, 2]) <= 1e-6 * size or (
        kinds & _INSIDE_THE_HEAD and not kinds & _OUTSIDE_THE_HEAD
    ):
        return None
    stated = bool(kinds & _OUTSIDE_THE_HEAD)

    def misfit(centre: Floats) -> Floats:
        radii = np.linalg.norm(points / size - centre, axis=1)
        # A few neighbouring sensors fix no sphere, and then the origin decides.
        return np.asarray(np.r_[radii - radii.mean(), 0.05 * centre])

    centre = size * least_squares(misfit, np.zeros(3)).x
    radii = np.linalg.norm(points - centre, axis=1)
    length = MILLIMETRES.get(units)
    if length and not _HEAD_RADII[0] <= length * radii.mean() <= _HEAD_RADII[1]:
        return None
    if radii.std() > (0.2 if stated else 0.12) * radii.mean():
        return None
    # A cap reaches far around the top. A curved grid covers a patch, and a probe a line.
    middle = ((points - centre) / radii[:, None]).mean(axis=0)
    flatness = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    cap = len(points) >= 6 and flatness[-1] > 0.1 * flatness[0] and np.hypot(*middle[:2]) < 0.4
    return np.asarray(centre) if stated or (cap and np.linalg.norm(middle) < 0.85) else None


def _from_above(points: Floats) -> Floats:
    """Project so that the distance from the middle is the angle from the top of the head."""
    level = np.hypot(points[:, 0], points[:, 1])
    radius = np.arctan2(level, points[:, 2]) / (np.pi / 2)
    return np.asarray(points[:, :2] * (radius / np.where(level > 0, level, 1))[:, None])


def _nose_up(points: Floats, names: list[str]) -> Floats:
    """Turn or mirror the head if the sensors' names show that x is not right and y not front.

    In the frames of CTF and EEGLAB, x points to the nose and y to the left.
    """
    meant = np.array([_named_place(name) for name in names])
    placed = np.isfinite(points).all(axis=1)
    telling = placed & np.isfinite(meant).all(axis=1)
    # Caps with other systems of names also have some that look like these, such as C3.
    if telling.sum() < max(3, 0.6 * placed.sum()):
        return points
    agreement = np.nan_to_num(pd.DataFrame(np.c_[meant, points][telling]).corr().to_numpy()[:2, 2:])
    order = [0, 1] if abs(agreement).trace() >= abs(agreement[:, ::-1]).trace() else [1, 0]
    found = agreement[[0, 1], order]
    if abs(found).min() < 0.6:
        return points
    return np.asarray(points[:, order] * np.sign(found))


def _named_place(name: str) -> tuple[float, float]:
    """Return how far to the right and to the front a sensor's name puts it."""
    if match := _TEN_TWENTY.fullmatch(name.upper()):
        row, number = match.groups()
        return (0 if number == "Z" else (-1) ** int(number)), _ROWS[row]
    if match := _CTF.fullmatch(name.upper()):
        return "LZR".index(match[1]) - 1, _ROWS[match[2]]
    return np.nan, np.nan
