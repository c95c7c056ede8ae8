"""The source for measures that work on whole trials of samples."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Source
from xsync.model.errors import refusal
from xsync.model.recording import Recording


@dataclass(frozen=True)
class Samples(Source):
    """Each trial's samples as they are, checked to be counts if ``counts_for`` names a need."""

    depth: int
    dtype: np.dtype[Any]
    counts_for: str | None
    #: Signals that are not labelled as spikes count only if they are whole numbers.
    whole_numbers: bool

    dims = (None, None)
    grid = (1, 1)
    whole_trial = True

    @classmethod
    def of(
        cls, recording: Recording, counts_for: str | None = None, *, any_scale: bool = False
    ) -> "Samples":
        """Plan the samples of a recording; with ``any_scale``, rates do as well as counts."""
        if counts_for and recording.is_rate and not any_scale:
            received = f"values in {recording.array.attrs['units']!r}"
            fix = (
                "Pass the spikes from which these were computed; ccg takes rates with "
                "normalize='coefficient'. If these are counts, set attrs['units'] = 'counts'."
            )
            raise refusal(f"counts in each bin for {counts_for}", received, fix)
        dtype = recording.array.dtype
        if dtype.kind == "b":
            dtype = np.dtype(np.uint8)
        elif dtype.kind == "f" or not dtype.isnative:
            dtype = recording.precision
        return cls(recording.time.size, dtype, counts_for, not recording.is_spikes)

    def beside(self, trace: Recording) -> "Samples":
        """Return the source for a recording together with a trace, which may be of another type."""
        dtype = np.result_type(self.dtype, Samples.of(trace).dtype)
        return replace(
            self, dtype=dtype, whole_numbers=self.whole_numbers or self.dtype.kind != "f"
        )

    def features(self, samples: Array, steps: slice) -> Array:
        """Return the samples as the depth of one point."""
        if self.counts_for:
            self._require_counts(samples)
        return samples.astype(np.result_type(samples, self.dtype), copy=False)[None, None]

    def _require_counts(self, samples: Array) -> None:
        floats = samples.dtype.kind == "f"
        lowest = np.fmin.reduce(samples, axis=None) if floats else samples.min()
        if lowest < 0:
            received = f"a value of {lowest:g}"
        elif self.whole_numbers and floats and (samples > np.floor(samples)).any():
            received = "a continuous signal"
        else:
            return
        fix = "For other signals use ccg with correction='shuffle' and normalize='coefficient'."
        raise refusal(f"non-negative counts for {self.counts_for}", received, fix)
