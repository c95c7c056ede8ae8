"""Coherence between regions, each mixed into the signal that best matches the other."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Block
from xsync.engine.graphs.joint_graph import Company
from xsync.engine.job import Job
from xsync.engine.joint_job import QUANTITY, Quantity, chosen, several
from xsync.engine.sampling import MODULUS, SMOOTH, Sampling
from xsync.model.errors import listing, refusal, warn_assumption, whole
from xsync.model.groups import Names
from xsync.model.layout import Pairs, RegionPairs, Regions, make_layout
from xsync.model.recording import Data, Recording, as_recording
from xsync.model.sites import Index, Sites, named
from xsync.spectral.multivariate.along_time import fewest_observations, joint_job
from xsync.spectral.multivariate.statistic import RANK_TOLERANCE, JointStatistic
from xsync.spectral.spectral_job import spectral_job
from xsync.spectral.statistic import as_rows
from xsync.spectral.weighted_sums import as_points
from xsync.transforms.band import Bands
from xsync.transforms.fourier import Multitaper
from xsync.transforms.transform import Transform

_QUANTITIES = {
    "coherence": Quantity("canonical coherence"),
    "mic": Quantity("maximised imaginary coherency"),
    "mim": Quantity("multivariate interaction measure"),
}


@dataclass(frozen=True)
class Canonical(JointStatistic):
    """Functions of the cross-spectrum between two whitened regions; pairs number the regions."""

    #: Each region's columns in a block.
    members: tuple[tuple[int, ...], ...]
    rank: int | None
    quantities: tuple[str, ...]

    @property
    def tail(self) -> dict[str, int]:
        """The quantities, if there are several."""
        return {QUANTITY: len(self.quantities)} if len(self.quantities) > 1 else {}

    @property
    def sampling(self) -> Sampling:
        """A sum of squares is smooth, and a maximum is not."""
        if self.quantities == ("mim",):
            return Sampling(SMOOTH, (0, math.inf))
        return Sampling(MODULUS, (0, 1))

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Return room for one element of D."""
        return 16

    def standardising_changes_value(self, *, stratified: bool) -> bool:
        """Sites' gains also decide which components a rank keeps."""
        return stratified or self.rank is not None

    def estimate(self, block: Block) -> Array:
        """Return (point, pair, *tail)."""
        pairs = list(zip(block.first, block.second, strict=True))
        _, n_trials, depth, n_sites = block.a.shape
        wanted = sum(len(self.members[i]) * len(self.members[j]) for i, j in pairs)
        if block.b is block.a and n_sites <= n_trials * depth and n_sites**2 <= 8 * wanted:
            return self._by_cross_spectrum(block)
        a, b = self._sides(block)
        return np.stack([self._of_regions(a[i], b[j]) for i, j in pairs], axis=1)

    def _by_cross_spectrum(self, block: Block) -> Array:
        """Whiten the cross-spectrum of all sites, where that is smaller than their coefficients."""
        parts = np.ascontiguousarray(as_rows(block.a)).view(float)
        products = parts.swapaxes(1, 2) @ parts
        real = products[:, ::2, ::2] + products[:, 1::2, 1::2]
        imag = products[:, 1::2, ::2] - products[:, ::2, 1::2]
        edges = np.cumsum([0, *(min(len(own), self.rank or len(own)) for own in self.members)])
        places = [slice(*ends) for ends in itertools.pairwise(edges)]
        mixing = np.zeros((len(real), edges[-1], real.shape[2]))
        for place, own in zip(places, map(np.array, self.members), strict=True):
            mixing[:, place, own] = _whitening(real[:, own[:, None], own], self.rank)
        alive, flipped = np.asarray(mixing[:, edges[:-1]].any(axis=2)), mixing.swapaxes(1, 2)
        imag = mixing @ imag @ flipped
        real = mixing @ real @ flipped if "coherence" in self.quantities else real
        # Pairs of regions of the same sizes go together, as if they were further points.
        sizes, shapes = np.diff(edges), defaultdict(list)
        for n, (i, j) in enumerate(zip(block.first, block.second, strict=True)):
            shapes[sizes[i], sizes[j]].append(n)
        values = np.empty((len(real), len(block.first), *self.tail.values()))
        for (height, width), alike in shapes.items():
            i, j = block.first[alike], block.second[alike]
            rows = edges[i, None, None] + np.arange(height)[:, None]
            cells = rows * edges[-1] + edges[j, None, None] + np.arange(width)
            lagged = imag.reshape(len(imag), -1).take(cells, axis=1).reshape(-1, height, width)
            instant = lagged
            if "coherence" in self.quantities:
                instant = real.reshape(len(real), -1).take(cells, axis=1).reshape(lagged.shape)
            found = self._of_cross(instant, lagged, (alive[:, i] & alive[:, j]).ravel())
            values[:, alike] = found.reshape(len(real), len(alike), *found.shape[1:])
        return values

    def shuffled(self, block: Block, orders: Index) -> Array:
        """Whiten once, since that does not depend on the order of the trials."""
        a, b = self._sides(self._centred(block))

        def values(point: int, rows: Index) -> Array:
            found = []
            for i, j in zip(block.first, block.second, strict=True):
                moved = b[j][point].reshape(-1, *block.b.shape[1:3])[:, rows].swapaxes(0, 1)
                moved = moved.reshape(*moved.shape[:2], -1)
                found.append(self._of_regions(a[i][point, None], moved))
            return np.stack(found, axis=1)

        return as_points(block, orders, np.dtype(float), values)

    def _sides(self, block: Block) -> tuple[dict[int, Array], dict[int, Array]]:
        def whitened(features: Array, regions: Index) -> dict[int, Array]:
            rows = as_rows(features).swapaxes(1, 2).copy()
            own = {n: np.take(rows, self.members[n], axis=1) for n in set(regions.tolist())}
            return {n: _whitened(sites, self.rank) for n, sites in own.items()}

        if block.b is block.a:
            both = whitened(block.a, np.concatenate([block.first, block.second]))
            return both, both
        return whitened(block.a, block.first), whitened(block.b, block.second)

    def _of_regions(self, a: Array, b: Array) -> Array:
        cross = a @ b.conj().swapaxes(1, 2)
        alive = np.asarray(a[:, 0].any(axis=1) & b[:, 0].any(axis=1))
        return self._of_cross(cross.real, cross.imag, alive)

    def _of_cross(self, real: Array, imag: Array, alive: Array) -> Array:
        from xsync.kernels.spectral.canonical import top_eigenvalues

        if imag.shape[1] > imag.shape[2]:
            real, imag = real.swapaxes(1, 2), imag.swapaxes(1, 2)
        imag = imag.copy()
        lagged = imag @ imag.swapaxes(1, 2)
        formulas = {
            "coherence": lambda: np.clip(_best_over_phase(real.copy(), imag, lagged), 0, 1),
            "mic": lambda: np.sqrt(np.clip(top_eigenvalues(lagged), 0, 1)),
            "mim": lambda: np.einsum("pii->p", lagged),
        }
        values = np.stack([formulas[name]() for name in self.quantities], axis=-1)  # type: ignore[no-untyped-call]
        values[~alive] = np.nan
        return values if self.tail else values[:, 0]


def _whitened(rows: Array, rank: int | None) -> Array:
    """Return real mixtures (point, component, observation) whose ``Re S`` is the identity."""
    parts = rows.view(float)
    flipped = parts.swapaxes(1, 2)
    if parts.shape[1] <= parts.shape[2]:
        return np.asarray((_whitening(parts @ flipped, rank) @ parts).view(complex))
    # Many pixels and few trials have the same components, from the smaller matrix.
    sizes, vectors = _components(flipped @ parts, rank)
    return np.ascontiguousarray(vectors * np.isfinite(sizes)).view(complex)


def _whitening(power: Array, rank: int | None) -> Array:
    """Return the mixing (point, component, site) that turns ``Re S`` into the identity.

    Where every component is kept, any such mixing gives the same values.
    """
    from xsync.kernels.spectral.canonical import inverse_roots

    if rank is not None and rank < power.shape[1]:
        sizes, vectors = _components(power, rank)
        return np.asarray(vectors / np.sqrt(sizes))
    mixing, conditions = inverse_roots(np.ascontiguousarray(power))
    if (doubtful := ~(conditions * RANK_TOLERANCE < 0.1)).any():
        sizes, vectors = _components(power[doubtful], None)
        mixing[doubtful] = vectors / np.sqrt(sizes)
    return mixing


def _components(power: Array, rank: int | None) -> tuple[Array, Array]:
    """Return the strongest components and their sizes, which are infinite if only rounding."""
    sizes, vectors = np.linalg.eigh(power)
    sizes, vectors = sizes[:, ::-1, None][:, :rank], vectors.swapaxes(1, 2)[:, ::-1][:, :rank]
    return np.where(sizes > RANK_TOLERANCE * sizes[:, :1], sizes, np.inf), vectors


def _best_over_phase(real: Array, imag: Array, lagged: Array) -> Array:
    """Return the largest squared singular value of ``cos φ real + sin φ imag`` at any φ."""
    from xsync.kernels.spectral.canonical import top_over_phase

    instant, mixed = real @ real.swapaxes(1, 2), real @ imag.swapaxes(1, 2)
    both = np.ascontiguousarray(mixed + mixed.swapaxes(1, 2))
    return top_over_phase(instant + lagged, instant - lagged, both) / 2


@several(_QUANTITIES)
def canonical_coherence(
    data: Data,
    transform: Transform | None = None,
    *,
    regions: Regions,
    rank: int | None = None,
    over: str = "trial",
    band: Bands | None = None,
    quantity: str | None = None,
    remove_evoked: bool = False,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Coherence between whole regions, for the mixtures of their sites that are most coherent.

    Each region is whitened by the real part of its own cross-spectrum, which leaves the matrix D
    between two of them. ``coherence`` is the largest squared coherence of any two real mixtures
    (Vidaurre et al. 2019). ``mic`` is the largest singular value of ``Im D``, and ``mim`` the sum
    of their squares, which can exceed 1 (Ewald et al. 2012); both ignore coupling without a lag.

    All three are biased upwards, the more so the more components a region keeps; test them with
    ``shuffle_test``. A pair uses the trials that all sites of both regions have. Sites that are
    bad, silent or never recorded are left out, and so is the dimension that a reference removed.

    Parameters
    ----------
    data
        A recording over trial, time and sites.
    transform
        ``Fourier``, ``Multitaper`` (the default), ``Morlet`` or ``Hilbert``.
    regions
        ``{name: mask or labels}``, or the name of a site coordinate. They must not overlap.
    rank
        Keep at most so many of each region's strongest components at each frequency.
    band
        (low, high) in hertz. Averages over the frequencies inside, ends included.
        ``{name: (low, high)}`` gives a dimension ``band``.
    quantity
        ``"coherence"``, ``"mic"`` or ``"mim"`` returns that variable alone, which is what
        ``shuffle_test``, ``bootstrap``, ``compare`` and ``baseline_test`` need.
    pairs, seed
        Only these pairs of regions, by name; or the mean from these regions to every other.
    over, remove_evoked, by, within, var
        As for ``coherence``.

    Returns
    -------
    A Dataset with ``coherence``, ``mic`` and ``mim``, over each ``pair`` of different regions and
    the transform's dimensions.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_channels=4, coherence=0.5, rng=0)
    >>> result = lfp.sync.canonical_coherence(regions={"V1": [0, 1], "V2": [2, 3]}, band=(25, 35))
    >>> round(float(result.sync.pair("V1", "V2").coherence), 1)
    0.7
    """
    recording = as_recording(data, var)
    layout = _separate_regions(recording, regions)
    rank = None if rank is None else whole("rank", rank)
    sites = np.unique(np.concatenate(layout.members))
    columns = tuple(tuple(np.searchsorted(sites, own).tolist()) for own in layout.members)
    statistic = Canonical(bool(remove_evoked), columns, rank, chosen(_QUANTITIES, quantity))
    if isinstance(seed, xr.DataArray) and "time" in seed.dims:
        fix = "Add the trace to the recording as a site, and make it a region."
        raise refusal("names of regions in seed=", "a trace", fix)
    job = spectral_job(
        "canonical_coherence",
        {"rank": rank},
        _one_site_each(recording, layout),
        Multitaper() if transform is None else transform,
        statistic,
        band,
        (pairs, seed, None),
        by,
        within,
        shortage=(2 + statistic.centred, "Use over='time', or cut trials with cut_segments."),
        over=over,
    )
    _warn_of_bias(job, statistic)
    company = Company(np.empty(0, np.intp), members=layout.members, with_self=False)
    return joint_job(job, statistic, company, recording)


def _separate_regions(recording: Recording, regions: Regions) -> RegionPairs:
    fix = "Write regions={name: mask or labels}, with two or more."
    layout = None if regions is None else make_layout(recording, None, None, regions)
    if not isinstance(layout, RegionPairs) or len(layout.names) < 2:
        raise refusal("at least 2 regions", listing(getattr(layout, "names", ())), fix)
    sites, counts = np.unique(np.concatenate(layout.members), return_counts=True)
    if (counts > 1).any():
        received = f"{named(recording, sites[counts > 1])} in several"
        fix = "A site in both regions makes their coherence 1; give each site to one."
        raise refusal("regions that do not overlap", received, fix)
    return layout


def _one_site_each(recording: Recording, layout: RegionPairs) -> Recording:
    """Return a recording whose sites are the regions, each with the samples of its first."""
    array, dims = recording.array, set(recording.site_dims)
    kept = {name: c for name, c in array.coords.variables.items() if not dims & set(c.dims)}
    places = [np.unravel_index(own[0], recording.site_shape) for own in layout.members]
    values = np.stack([array.data[(..., *place)] for place in places], axis=-1)
    text = any(isinstance(name, str | tuple) for name in layout.names)
    names = np.array([str(name) if text else name for name in layout.names])
    coords = {**kept, "region": names}
    labelled = xr.DataArray(values, coords, ("trial", "time", "region"), array.name, array.attrs)
    return replace(recording, array=labelled)


def _warn_of_bias(job: Job, statistic: Canonical) -> None:
    """Warn if unrelated regions would have a coherence of about a half or more."""
    ranks = sorted(min(len(own), statistic.rank or len(own)) for own in statistic.members)[-2:]
    fewest = fewest_observations(job, statistic)
    unit = "windows" if job.attrs.get("over") == "time" else "trials"
    if max(ranks) > 1 and np.sqrt(ranks).sum() ** 2 > fewest:
        warn_assumption(
            f"Regions of {ranks[0]} and {ranks[1]} components can be mixed to match by chance in "
            f"only {fewest} {unit} × tapers: unrelated ones would have a canonical coherence of "
            f"about 0.5 or more. Use rank={max(1, fewest // 20)}, or more {unit} or tapers."
        )
