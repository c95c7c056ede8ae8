"""Which sites meet: a list of pairs, a seed against every site, or regions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsync.model.bad_sites import bad_sites, good_sites, select_good, warn_of_named
from xsync.model.errors import listing, refusal
from xsync.model.recording import Recording
from xsync.model.sites import Index, Sites, label_index, locate, per_site, site_coordinates
from xsync.model.traces import as_trace, is_trace

MAX_PAIRS = 10_000_000
Pairs: TypeAlias = Iterable[Any]
Regions: TypeAlias = Mapping[Any, Sites] | str


@dataclass(frozen=True)
class AllPairs:
    """Each unordered pair of ``n_sites`` once, in site order."""

    n_sites: int
    #: The numbers of those sites in the recording, if it has others.
    among: Index | None = None

    def __len__(self) -> int:
        return self.n_sites * (self.n_sites - 1) // 2

    def indices(self, part: slice = slice(None)) -> tuple[Index, Index]:
        """Return the sites a and b of a range of pairs."""
        rows = np.arange(self.n_sites)
        starts = rows * (2 * self.n_sites - rows - 1) // 2
        pair = np.arange(*part.indices(len(self)))
        a = np.searchsorted(starts, pair, side="right") - 1
        b = pair - starts[a] + a + 1
        return (a, b) if self.among is None else (self.among[a], self.among[b])

    def sites(self, part: slice = slice(None)) -> Index:
        """Return the sites that a range of pairs may touch."""
        first = part.start or 0
        sites = np.arange(self.n_sites) if self.among is None else self.among
        return np.asarray(sites[sites >= self.indices(slice(first, first + 1))[0][0]])


@dataclass(frozen=True)
class ListedPairs:
    """The pairs that the user listed."""

    a: Index
    b: Index

    def __len__(self) -> int:
        return len(self.a)

    def indices(self, part: slice = slice(None)) -> tuple[Index, Index]:
        """Return the sites a and b of a range of pairs."""
        return self.a[part], self.b[part]

    def sites(self, part: slice = slice(None)) -> Index:
        """Return the sites that a range of pairs touches."""
        return np.union1d(*self.indices(part))


@dataclass(frozen=True)
class SeedMap:
    """A seed against every site."""

    seed: Index
    with_self: bool = True


@dataclass(frozen=True)
class TraceMap(SeedMap):
    """A signal from outside the recording against every site. None of those is in ``seed``."""

    trace: Recording = field(kw_only=True)

    def levelled(self) -> "TraceMap":
        """Take a constant from the trace, so that single precision keeps a faint signal in it."""
        array = self.trace.array
        if self.trace.precision == np.float32:
            return self
        start = array.data.blocks[0, 0] if array.chunks else array.data
        level = np.where(np.isfinite(start), start, 0).sum(dtype=float)
        level = level / np.maximum(np.isfinite(start).sum(), 1)
        return replace(self, trace=replace(self.trace, array=array.copy(data=array.data - level)))


@dataclass(frozen=True)
class RegionPairs:
    """Each region against itself and every later one."""

    names: tuple[Any, ...]
    members: tuple[Index, ...]
    with_self: bool = True

    def __len__(self) -> int:
        return len(self.names) * (len(self.names) + 1) // 2


PairList: TypeAlias = AllPairs | ListedPairs
Layout: TypeAlias = PairList | SeedMap | RegionPairs


def make_layout(
    recording: Recording, pairs: Pairs | None, seed: Sites | None, regions: Regions | None
) -> Layout:
    """Check the three ways to choose sites, of which at most one may be used."""
    options = {"pairs=": pairs, "seed=": seed, "regions=": regions}
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        expected = "at most one of pairs=, seed= and regions="
        raise refusal(expected, " and ".join(given), "Make one call for each.")
    if is_trace(seed):
        return TraceMap(np.empty(0, np.intp), trace=as_trace(recording, seed))
    if seed is not None:
        return SeedMap(select_good(recording, seed, "seed="))
    if regions is not None:
        return _regions(recording, regions)
    layout = _all_pairs(recording) if pairs is None else _listed(recording, pairs)
    if len(layout) > MAX_PAIRS:
        received = (
            f"{len(layout):,} pairs of {recording.n_sites:,} sites "
            f"({len(layout) * 8 / 1e9:,.2f} GB for each lag, frequency or time)"
        )
        fix = "Use seed= for a map, regions= for averages, or list fewer with pairs=."
        raise refusal(f"at most {MAX_PAIRS:,} pairs", received, fix)
    return layout


def _all_pairs(recording: Recording) -> PairList:
    if recording.n_sites < 2:
        raise refusal("at least 2 sites", "1", "To pair a site with itself write pairs=[(a, a)].")
    for dim in recording.site_dims:
        label_index(recording, dim)
    good = good_sites(recording, np.arange(recording.n_sites), "the recording", least=2)
    return AllPairs(len(good), None if len(good) == recording.n_sites else good)


def _listed(recording: Recording, pairs: Pairs) -> PairList:
    items = list(pairs) if isinstance(pairs, Iterable) else []
    if not items or any(
        isinstance(item, str) or not hasattr(item, "__len__") or len(item) != 2 for item in items
    ):
        fix = "Write pairs=[(a, b), ...], also for a single pair."
        raise refusal("a list of pairs of labels", listing(items or [pairs]), fix)
    a, b = (locate(recording, [item[side] for item in items], "pairs=") for side in (0, 1))
    warn_of_named(recording, np.concatenate([a, b]), "pairs=")
    return ListedPairs(a, b)


def _regions(recording: Recording, regions: Regions) -> RegionPairs:
    if isinstance(regions, str):
        known = site_coordinates(recording)
        if regions not in known:
            expected = f"regions= to name a site coordinate among {listing(known)}"
            raise refusal(expected, repr(regions), "Pick one, or give {name: mask or labels}.")
        codes, names = pd.factorize(per_site(recording, known[regions]), sort=True)
        codes[bad_sites(recording)] = -1
        # A missing label comes back from a store as empty text.
        found = {name: np.flatnonzero(codes == n) for n, name in enumerate(names) if name != ""}
        found = {name: sites for name, sites in found.items() if len(sites)}
    elif isinstance(regions, Mapping | xr.Dataset):
        found = {n: select_good(recording, s, f"region {n!r}") for n, s in regions.items()}
    else:
        fix = "Write regions={name: mask or labels}, or name a site coordinate."
        raise refusal("regions= to be a dict or a name", type(regions).__name__, fix)
    if not found:
        raise refusal("at least one region", "none", "Write regions={name: mask or labels}.")
    return RegionPairs(tuple(found), tuple(found.values()))
