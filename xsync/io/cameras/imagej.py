"""What ImageJ's header says about the values, the pixels and the frames."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.io.pixels import MILLIMETRES
from xsync.model.errors import warn

_NONE, _SIGNED = 20, (-32768.0, 1.0)
# By ImageJ's number for each function of a stored value x; 0 to 3 are polynomials.
_FUNCTIONS: dict[int, Callable[..., Any]] = {
    **dict.fromkeys(range(4), lambda x, *terms: np.polyval(terms[::-1], x)),
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: a * x**b,
    6: lambda x, a, b: a * np.log(b * x),
    7: lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b),
    9: lambda x, a, b, c: a + b * np.log(x - c),
    11: lambda x, a, b, c: a * np.exp(-b * x) + c,
    13: lambda x, a, b, c: a * (1 - np.exp(-b * x)) + c,
}
#: The units of time that ImageJ and OME write.
SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "min": 60.0, "h": 3600.0, "ns": 1e-9}
SECONDS |= dict.fromkeys(("us", "µs", "μs", "usec"), 1e-6)


@dataclass(frozen=True)
class Calibration:
    """The way from stored integers to the values that ImageJ shows and measures."""

    function: int
    terms: tuple[float, ...]
    zero_clip: bool
    units: str | None

    @classmethod
    def of(cls, header: Mapping[str, Any], dtype: Any, file: Path) -> "Calibration | None":
        """Return a header's calibration. ImageJ has one for 8-bit and 16-bit images only."""
        function = header.get("cf", _NONE)
        if function == _NONE or np.dtype(dtype).str[1:] not in ("u1", "u2"):
            return None
        terms = tuple(float(header[f"c{i}"]) for i in range(5) if f"c{i}" in header)
        if function not in _FUNCTIONS or len(terms) < 2:
            warn(
                f"ImageJ's calibration function {function} in {file} is not applied, so the values "
                "are those stored. To apply it, convert the stack to 32 bits in ImageJ."
            )
            return None
        units = str(header.get("vunit", "Gray Value"))
        return cls(
            function, terms, bool(header.get("zeroclip")), None if units == "Gray Value" else units
        )

    @property
    def dtype(self) -> np.dtype[Any]:
        """Signed pixels, which ImageJ stores with 32768 added, are integers again."""
        return np.dtype(np.int16 if (self.function, self.terms) == (0, _SIGNED) else np.float32)

    def __call__(self, stored: Array) -> Array:
        """Return calibrated values, and NaN where the function has none."""
        with np.errstate(all="ignore"):
            values = _FUNCTIONS[self.function](stored.astype(float), *self.terms)
            values = np.where(np.isfinite(values), values, np.nan)
            return np.asarray(values.clip(0) if self.zero_clip else values, self.dtype)


def frame_interval(header: Mapping[str, Any]) -> float | None:
    """Return the seconds from frame to frame. ``fps`` is only the speed of playing them."""
    scale, interval = SECONDS.get(header.get("tunit", "sec")), header.get("finterval")
    return interval * scale if scale and isinstance(interval, int | float) else None


def pixel_size(header: Mapping[str, Any], page: Any) -> tuple[float, float] | None:
    """Return millimetres along (y, x). A resolution in inches is one for printing."""
    unit = header.get("unit", "cm" if page.tags.valueof(296) == 3 else "")
    sides = []
    for code, name in ((283, header.get("yunit", unit)), (282, unit)):
        resolution, scale = page.tags.valueof(code), MILLIMETRES.get(str(name).lower())
        if not scale or np.shape(resolution) != (2,) or not resolution[0]:
            return None
        sides.append(scale * resolution[1] / resolution[0])
    return sides[0], sides[1]
