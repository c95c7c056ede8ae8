"""Finding how far an image has moved from a template, and moving it back."""

import math
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array
from xsync.imaging.blockwise import mean_of_recorded
from xsync.imaging.images import blurred

#: Shifts are whole multiples of one pixel over this, so that a still frame is not resampled.
STEPS_PER_PIXEL = 20
_MOST_STEPS = 12
# Detail between these Gaussian widths, in pixels, is anatomy: finer is noise, coarser is activity.
_FINE, _COARSE = 0.8, 4.0
# A match must be so many standard deviations above that of white noise.
_LEAST_MATCH = 5.0


def moved_back(image: Array, shift: Array) -> Array:
    """Return ``image(y + dy, x + dx)`` by cubic convolution; NaN where the nearest pixel is."""
    gaps = np.isnan(image)
    if not gaps.any():
        return _resampled(image, shift)
    moved = _resampled(np.where(gaps, _local_mean(image, gaps), image), shift)
    moved[_resampled(gaps.astype(np.float32), np.floor(shift + 0.5)) != 0] = np.nan
    return moved


def _resampled(image: Array, shift: Array) -> Array:
    for by in shift.tolist():
        size, whole = len(image), math.floor(by)
        t, rows = by - whole, np.arange(size + 3) + whole - 1
        padded = image[np.clip(rows, 0, size - 1)]
        image = padded[1 : size + 1].copy()
        if t:
            # Keys' (1981) weights, applied to differences so that a constant stays exact.
            taps = {0: -t * (1 - t) ** 2, 2: t * (1 + 4 * t - 3 * t * t), 3: -t * t * (1 - t)}
            for tap, weight in taps.items():
                image += (padded[tap : tap + size] - padded[1 : size + 1]) * (weight / 2)
        nearest = np.arange(size) + math.floor(by + 0.5)
        image[(nearest < 0) | (nearest >= size)] = np.nan
        image = image.T
    return image


def _local_mean(image: Array, gaps: Array) -> Array:
    """Average the recorded pixels among each 5 x 5; zero where there is none."""
    from scipy.ndimage import uniform_filter

    if not gaps.any():
        return np.asarray(uniform_filter(image, 5, mode="nearest"))
    share = uniform_filter((~gaps).astype(image.dtype), 5, mode="nearest")
    total = uniform_filter(np.where(gaps, 0, image), 5, mode="nearest")
    return np.asarray(total / np.where(share > 0.02, share, np.inf))


def _detail(image: Array) -> Array:
    """Return an image less its local mean, and zero where it is NaN."""
    gaps = np.isnan(image)
    return np.where(gaps, 0, image - _local_mean(image, gaps))


def _taper(shape: tuple[int, ...], share: float) -> Array:
    """Return a window that rises as a cosine over a share of each side; one half is Hann's."""
    places = (np.linspace(0, 1, size + 2)[1:-1] for size in shape)
    y, x = (np.minimum(np.minimum(at, 1 - at) / share, 1) for at in places)
    return np.outer(np.sin(np.pi / 2 * y) ** 2, np.sin(np.pi / 2 * x) ** 2)


def _standard(image: Array) -> Array | None:
    """Scale an image to run from zero to one, in float32; None if it shows nothing."""
    low, high = (float(end.reduce(image, None)) for end in (np.fmin, np.fmax))
    return np.asarray((image - low) / (high - low), np.float32) if high > low else None


@dataclass(frozen=True)
class Template:
    """An image, with all that can be worked out before a frame is compared with it."""

    limits: Array
    window: Array
    spectrum: Array
    detail: Array
    #: The image's slopes along y and x, itself and a constant: (4, pixel).
    terms: Array
    #: The same for its anatomy alone, fading towards the border, and zero where unknown.
    probes: Array

    @classmethod
    def of(cls, image: Array, limits: Array) -> "Template | None":
        """Prepare to find shifts of up to (y, x) pixels; None if the image shows nothing."""
        from scipy import fft

        if (scaled := _standard(image)) is None:
            return None
        known = ~np.isnan(scaled)
        fine, coarse = (blurred(scaled, known, (s, s)) for s in (_FINE, _COARSE))
        terms, probes = (
            np.stack([*np.gradient(each), each, np.ones(each.shape)])
            for each in (scaled, fine - coarse)
        )
        probes *= _taper(image.shape, 1 / 8)
        unknown = np.isnan(terms).any(axis=0)
        terms[:, unknown] = probes[:, unknown] = 0
        window = _taper(image.shape, 1 / 2).astype(np.float32)
        detail = _detail(scaled)
        spectrum = np.conj(fft.rfft2(detail * window))
        return cls(limits, window, spectrum, detail, terms.reshape(4, -1), probes.reshape(4, -1))

    def shift_of(self, image: Array) -> Array:
        """Return the (dy, dx) by which an image's content has moved; NaN if it does not match."""
        if (scaled := _standard(image)) is None:
            return np.full(2, np.nan)
        detail = _detail(scaled)
        shift = self._refined(scaled, self._peak(detail))
        if np.isnan(shift).any() or not self._matches(_resampled(detail, np.round(shift))):
            return np.full(2, np.nan)
        shift = np.round(shift * STEPS_PER_PIXEL) / STEPS_PER_PIXEL + 0.0
        return np.asarray(np.clip(shift, -self.limits, self.limits))

    def _peak(self, detail: Array) -> Array:
        """Find the nearest whole shift by phase correlation.

        The window keeps the borders, which do not move, from winning. Whitening only by the root
        keeps frequencies that hold nothing but noise from counting in full.
        """
        from scipy import fft

        cross = fft.rfft2(detail * self.window) * self.spectrum
        surface = fft.irfft2(cross / (np.sqrt(np.abs(cross)) + 1e-20), detail.shape)
        rows, columns = (np.arange(-n, n + 1) for n in np.ceil(self.limits).astype(int))
        near = surface[rows][:, columns]
        row, column = np.unravel_index(near.argmax(), near.shape)
        return np.array([rows[row], columns[column]], float)

    def _refined(self, image: Array, shift: Array) -> Array:
        """Fit the moved image by the template's slopes, with a free gain and offset, and repeat.

        Unlike the peak of a windowed correlation, this is not drawn towards zero.
        """
        for _ in range(_MOST_STEPS):
            moved = moved_back(image, shift).ravel()
            probes = self.probes * ~np.isnan(moved)
            sums = probes @ np.where(np.isnan(moved), 0.0, moved)
            *slopes, gain, _ = np.linalg.lstsq(probes @ self.terms.T, sums, rcond=1e-12)[0]
            if not gain > 0:
                return np.full(2, np.nan)
            step = np.clip(-np.array(slopes) / gain, -1, 1)
            shift, before = np.clip(shift + step, -self.limits, self.limits), shift
            if np.abs(shift - before).max() < 0.2 / STEPS_PER_PIXEL:
                break
        return shift

    def _matches(self, detail: Array) -> bool:
        """Whether the detail of an aligned image agrees with the template's beyond chance."""
        products = np.where(np.isnan(detail), 0.0, detail * self.detail)
        return bool(products.sum() > _LEAST_MATCH * np.sqrt(np.square(products).sum()))


def typical_image(frames: Array, limits: Array) -> Array:
    """Average some frames after aligning them, at their median position; NaN if none match."""
    scaled = [each for each in map(_standard, frames) if each is not None]
    if not scaled:
        return np.full(frames.shape[1:], np.nan)
    # A mean of moving frames is blurred, so start from the one frame that is most like the others.
    details = np.stack([_detail(each).ravel() for each in scaled])
    details /= np.linalg.norm(details, axis=1, keepdims=True) + 1e-20
    image = scaled[int((details @ details.sum(axis=0)).argmax())]
    for _ in range(2):
        template = Template.of(image, np.minimum(2 * limits, (np.array(image.shape) - 1) // 2))
        shifts = np.array([template.shift_of(each) for each in scaled]) if template else None
        if shifts is None or np.isnan(shifts).all():
            return np.full(frames.shape[1:], np.nan)
        shifts -= np.nanquantile(shifts, 0.5, axis=0, method="lower")
        pairs = zip(scaled, shifts, strict=True)
        aligned = np.stack([moved_back(each, by) for each, by in pairs if not np.isnan(by).any()])
        image = mean_of_recorded(aligned, 0)[0]
    return image
