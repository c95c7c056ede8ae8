"""Partial coherence: the coherence of what some given sites leave unexplained."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block
from xsync.engine.job import Job
from xsync.engine.sampling import Sampling
from xsync.model.errors import refusal
from xsync.model.groups import Trials
from xsync.spectral.multivariate.along_time import fewest_observations, joint_job
from xsync.spectral.multivariate.given import given_attributes, given_sites
from xsync.spectral.multivariate.statistic import (
    RANK_TOLERANCE,
    JointStatistic,
    is_singular,
    site_sets,
    warn_of_singular,
)
from xsync.spectral.statistic import as_rows


@dataclass(frozen=True)
class PartialCoherence(JointStatistic):
    """Coherence of ``S − S_·g S_gg⁻¹ S_g·``, for the last ``n_given`` sites of a block.

    A shuffle moves b against a and the given sites. For Gaussian signals that leaves the null as
    it is, whatever b shares with those sites.
    """

    #: The ordinary coherence, which says how the square is reported.
    ordinary: Any
    n_given: int
    #: Whether the pairs' own sites are among the given ones.
    every: bool

    @property
    def unbiased(self) -> bool:
        """Whether the bias of few trials was removed."""
        return bool(self.ordinary.unbiased)

    @property
    def sampling(self) -> Sampling:
        """That of coherence."""
        found: Sampling = self.ordinary.sampling
        return found

    @property
    def smoothing_leaks(self) -> bool:
        """What the given sites explain is removed only as a mean over the smoothed band."""
        return True

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether two observations are left when each given site has taken one."""
        return self.observations(trials, depth) >= max(2, self.n_given + 2 * (not self.every))

    def estimate(self, block: Block) -> Array:
        """Return (point, pair)."""
        a = _unit_columns(block.a)
        b = a if block.b is block.a else _unit_columns(block.b)
        route: Callable[..., Any] = self._by_inverse if self.every else self._by_residuals
        squares, lost, singular = route(a, b, block)
        if singular.any():
            warn_of_singular("partial coherence")
        left = self.observations(block.trials, block.a.shape[2]) - lost
        return np.asarray(self.ordinary.of_squares(np.where(singular, np.nan, squares), left))

    def _by_residuals(self, a: Array, b: Array, block: Block) -> tuple[Array, Array, Array]:
        """Return the squares, the observations that the given sites take, and what is singular."""
        from xsync.kernels.spectral.cross_spectra import cross_sums

        basis, sizes, _ = np.linalg.svd(a[..., -self.n_given :], full_matrices=False)
        kept = sizes**2 > RANK_TOLERANCE * sizes[:, :1] ** 2
        basis = basis * kept[:, None]

        def residuals(x: Array) -> tuple[Array, Array]:
            x = x[..., : -self.n_given]
            left = x - basis @ (basis.conj().swapaxes(1, 2) @ x)
            return left, np.where(x.any(axis=1), _energy(left), np.nan)

        one = residuals(a)
        other = one if b is a else residuals(b)
        cross = cross_sums(one[0], other[0], block.first, block.second)
        power_a, power_b = one[1][:, block.first], other[1][:, block.second]
        squares = (cross.real**2 + cross.imag**2) / (power_a * power_b)
        least = np.minimum(power_a, power_b)
        unshared = np.where(block.first == block.second, 1, 1 - squares)
        singular = (least < RANK_TOLERANCE) | (least * unshared < RANK_TOLERANCE)
        return squares, kept.sum(axis=1, keepdims=True), singular

    def _by_inverse(self, a: Array, b: Array, block: Block) -> tuple[Array, Array, Array]:
        """Return the same from the inverse of S, which all pairs share as recorded."""
        n_sites, shift = a.shape[2], 0 if b is a else a.shape[2]
        both = a if b is a else np.concatenate([a, b], axis=2)
        matrix, alive = both.conj().swapaxes(1, 2) @ both, np.asarray(both.any(axis=1))
        # A silent site becomes one that is unrelated to all others.
        np.einsum("pii->pi", matrix)[...] = 1
        given = np.arange(n_sites - self.n_given, n_sites)
        sets: dict[tuple[int, ...], list[int]] = {}
        for pair, sites in enumerate(site_sets(block.first, block.second, given, shift)):
            sets.setdefault(sites, []).append(pair)
        shape = (len(a), len(block.first))
        squares, lost, singular = np.empty(shape), np.empty(shape), np.empty(shape, bool)
        for sites, pairs in sets.items():
            own = matrix.take(sites, axis=1).take(sites, axis=2)
            singular[:, pairs] = (flat := is_singular(own))[:, None]
            own[flat] = np.eye(len(sites))
            inverse = np.linalg.inv(own)
            i, j = np.searchsorted(sites, [block.first[pairs], block.second[pairs] + shift])
            scale = (inverse[:, i, i] * inverse[:, j, j]).real
            squares[:, pairs] = np.abs(inverse[:, i, j]) ** 2 / scale
            lost[:, pairs] = alive[:, sites].sum(axis=1, keepdims=True) - 2
        known = alive[:, block.first] & alive[:, block.second + shift]
        return np.where(known, squares, np.nan), lost, singular & known


def _energy(rows: Array) -> Array:
    return np.asarray((rows.real**2 + rows.imag**2).sum(axis=1))


def _unit_columns(features: Array) -> Array:
    """Return (point, observation, site) of unit length, or zero for a silent site."""
    from xsync.kernels.spectral.cross_spectra import unit_vectors

    return unit_vectors(np.ascontiguousarray(as_rows(features)))[0]


def partial_job(job: Job, ordinary: Any, given: Any) -> Job:
    """Turn the plan of an ordinary coherence into that of a partial one."""
    company = given_sites(job.recording, given)
    if not len(company.given):
        return job
    centred, n_given = job.attrs["remove_evoked"], len(company.given)
    statistic = PartialCoherence(centred, ordinary, n_given, company.every)
    least = n_given + 2 * (not company.every)
    each = "one for each site of the pair and each given site"
    if job.attrs.get("over") != "time":
        job.groups.require(
            lambda trials: statistic.enough(trials, job.source.depth),
            f"at least {least} trials × tapers in each group, {each}",
            "Give fewer sites, pool conditions, use more tapers, or use over='time'.",
        )
    elif ordinary.unbiased:
        fix = "Cut the recording with cut_segments, which makes its windows the trials."
        raise refusal("over='trial' with given= and debiased=True", "over='time'", fix)
    elif (count := fewest_observations(job, statistic)) < least:
        expected = f"at least {least} independent windows × tapers in a trial, {each}"
        raise refusal(expected, str(count), "Give fewer sites, or shorten the transform's window.")
    attrs = {**job.attrs, **given_attributes(job.recording, company)}
    attrs["long_name"] = attrs["long_name"].replace("coherence", "partial coherence")
    return joint_job(replace(job, attrs=attrs), statistic, company)
