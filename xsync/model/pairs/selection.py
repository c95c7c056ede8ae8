"""Reading a result that has a ``pair`` dimension: one pair, or the square form."""

from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xsync.model.errors import listing, refusal, warn
from xsync.model.memory_limit import require_memory
from xsync.model.pairs.pair_index import is_listed, is_pair_label
from xsync.model.pairs.pair_sites import identifying, is_missing, relabelled, stems, with_sites
from xsync.model.results import REVERSAL, Result, mixes_symmetries, storable, without_encoding
from xsync.model.sites import TRIALS_USED, Index, find_labels, plain_label

_LIST_IT = "Compute that order itself with pairs=[(b, a)]."
# Under a change of sign the lower bound of an interval becomes the upper.
_BOUNDS = {"_low": "_high", "_high": "_low"}
# The rule "swap": each direction of a directed measure is the mirror image of the other.
_DIRECTIONS = {"a_to_b": "b_to_a", "b_to_a": "a_to_b"}
# By chance, a signed measure is positive in this many pairs once in a thousand times.
_TELLING_PAIRS = 10


def pair(result: Result, a: Any, b: Any) -> Result:
    """Pick the pair (a, b) from a result, whichever order it was computed in.

    A pair stored as (b, a) is mirrored: lags are reversed, signed measures change sign, and the
    bounds of their intervals swap, so that a positive lag or phase always means that a leads b.
    The variables ``a_to_b`` and ``b_to_a`` change places.
    Mirroring follows the ``reversal`` attribute, so pick the pair before arithmetic that changes
    the symmetry, such as ``abs``.

    Parameters
    ----------
    result
        Any result with a ``pair`` dimension.
    a, b
        Labels of the two sites or regions. A pixel is a tuple.

    Returns
    -------
    The result without its ``pair`` dimension.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(synchrony=0.3, lag=0.005, rng=0)
    >>> ccg = spikes.sync.ccg()
    >>> float(ccg.sync.pair(0, 1).idxmax()), float(ccg.sync.pair(1, 0).idxmax())
    (0.005, -0.005)
    """
    result = _after_a_join(result)
    sites, first, second = site_codes(result)
    wanted = [plain_label(a), plain_label(b)]
    i, j = find_labels(sites, wanted)
    if min(i, j) < 0:
        fix = "Sites go by label, not position."
        raise refusal(f"two sites among {listing(sites)}", listing(wanted), fix)
    if (found := np.flatnonzero((first == i) & (second == j))).size:
        require_once(sites, first[found], second[found])
        return result.isel(pair=found[0])
    if (found := np.flatnonzero((first == j) & (second == i))).size:
        require_once(sites, first[found], second[found])
        # In memory, the other pairs can show that the signs are lost; lazily they cost too much.
        _checked_signs(result)
        return _reverse(result.isel(pair=found[:1])).isel(pair=0)
    fix = f"Compute it with pairs=[({listing(wanted)})]."
    raise refusal("a pair that this result holds", f"({listing(wanted)})", fix)


def to_matrix(result: Result) -> Result:
    """Arrange a result over pairs as a square matrix of sites by sites.

    Each pair is mirrored as ``pair`` mirrors it.

    Parameters
    ----------
    result
        Any result with a ``pair`` dimension.

    Returns
    -------
    The result over ``<site>_a`` and ``<site>_b`` (``site_a`` and ``site_b`` for pixels). Pairs
    that were not computed, as on the diagonal by default, are NaN.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_channels=3, rng=0)
    >>> dict(lfp.sync.coherence(band=(25, 35)).sync.to_matrix().sizes)
    {'channel_a': 3, 'channel_b': 3}
    """
    result = _after_a_join(result)
    sites, first, second = site_codes(result)
    require_once(sites, first, second)
    names = identifying(result)
    stem = names[0] if len(names) == 1 else "site"
    dims = (f"{stem}_a", f"{stem}_b")
    rows, columns = pd.unique(first), pd.unique(second)
    one_way = result[f"{names[0]}_a"].attrs.get(REVERSAL) == "none"
    # Units against channels: a rectangle, in which nothing is mirrored.
    rectangle = one_way and 1 < len(rows) * len(columns) == first.size
    if not rectangle:
        rows = columns = np.arange(len(sites))
    _require_room(result, len(sites), len(rows), len(columns))
    coords = _matrix_coordinates(result, dims, (first, second), (rows, columns))
    slot = np.full((len(sites), len(sites)), -1)
    slot[first, second] = np.arange(first.size)
    slot = slot[np.ix_(rows, columns)]
    mirrored = np.zeros(slot.shape, bool) if rectangle else (slot < 0) & (slot.T >= 0)
    parts = [result]
    if mirrored.any():
        parts.append(mirror_image(result, "to_matrix"))
        slot[mirrored] = slot.T[mirrored] + first.size
    along = [name for name, coordinate in result.coords.items() if "pair" in coordinate.dims]
    if TRIALS_USED in along:
        counts = result[TRIALS_USED].variable.isel(pair=xr.Variable(dims, slot % first.size))
        coords[TRIALS_USED] = counts.copy(data=(counts * xr.Variable(dims, slot >= 0)).data)
    bare = [part.drop_vars(along) for part in parts]
    both = xr.concat(bare, "pair", data_vars=_minimal(result), coords="minimal", compat="override")
    square = both.isel(pair=xr.Variable(dims, np.maximum(slot, 0)))
    if (slot < 0).any():
        square = _blank(square, xr.DataArray(slot >= 0, dims=dims))
    return without_encoding(square.assign_coords(coords))


def _require_room(result: Result, n_sites: int, n_rows: int, n_columns: int) -> None:
    """Refuse a matrix that cannot fit. The table of its cells is in memory even if it is lazy."""
    arrays = result.values() if isinstance(result, xr.Dataset) else [result]
    loaded = sum(a.nbytes for a in arrays if "pair" in a.dims and a.chunks is None)
    nbytes = 8 * n_sites**2 + n_rows * n_columns * (8 + loaded / max(1, result.sizes["pair"]))
    fix = "Select fewer pairs, frequencies, lags or times first, or read single pairs with pair()."
    require_memory(nbytes, f"a matrix of {n_rows:,} × {n_columns:,} sites", fix)


def _after_a_join(result: Result) -> Result:
    """Mend the sites' labels, and let no blank that a join added hide its mirror image."""
    mended = with_sites(result)
    if mended is result or (name := f"{identifying(mended)[0]}_a") not in result.coords:
        return mended
    sites, first, second = site_codes(mended)
    twice = (first != second) & np.isin(first * len(sites) + second, second * len(sites) + first)
    hiding = is_missing(result[name].transpose(..., "pair").values) & twice
    if hiding.ndim > 1:
        # Left as it is, the result is refused for having other pairs in each recording.
        return result if hiding.any() else mended
    return mended.isel(pair=~hiding)


def mirror_image(result: Result, caller: str) -> Result:
    """Return (b, a) for each (a, b), at the same lags."""
    mirrored = _reverse(_checked_signs(result))
    if "lag" in result.coords and not np.array_equal(mirrored["lag"], result["lag"]):
        fix = f"Call {caller}() first and select lags afterwards."
        raise refusal("lags symmetric about zero", listing(result["lag"].values.flat), fix)
    return mirrored


def require_once(sites: "pd.Index[Any]", first: Index, second: Index) -> None:
    """Refuse a pair that occurs several times."""
    repeated = np.flatnonzero(pd.Index(first * len(sites) + second).duplicated())
    if repeated.size:
        a, b = first[repeated[0]], second[repeated[0]]
        times = np.count_nonzero((first == a) & (second == b))
        fix = "Select one recording's pairs first, or give each recording's sites their own labels."
        raise refusal("each pair once", f"({listing([sites[a], sites[b]])}) {times} times", fix)


def _minimal(result: Result) -> Any:
    return "minimal" if isinstance(result, xr.Dataset) else "all"


def _blank(square: Result, known: xr.DataArray) -> Result:
    if isinstance(square, xr.Dataset):
        paired = {name: v for name, v in square.items() if set(known.dims) <= set(v.dims)}
        return square.assign({name: _blank(v, known) for name, v in paired.items()})
    blanked = square.where(known, False) if square.dtype == bool else square.where(known)
    return blanked.assign_attrs(square.attrs)


def _matrix_coordinates(
    result: Result, dims: tuple[str, str], codes: tuple[Index, Index], shown: tuple[Index, Index]
) -> dict[str, xr.Variable]:
    found = {}
    for i, ends in enumerate(("ab", "ba")):
        # A side's own labels come first: unit 0 and channel 0 may lie in different areas.
        where = np.unique(np.concatenate([codes[i], codes[1 - i]]), return_index=True)[1][shown[i]]
        for stem in stems(result):
            own, other = (result[f"{stem}_{end}"] for end in ends)
            # A fact such as depth may differ between joined recordings.
            sides: list[xr.DataArray] = [c.transpose("pair", ...) for c in xr.broadcast(own, other)]
            values = np.concatenate([side.values for side in sides])[where]
            label = xr.Variable((dims[i], *sides[0].dims[1:]), values, own.attrs)
            found[f"{stem}_{ends[0]}"] = storable(label)
    return found


def site_codes(result: Result) -> tuple["pd.Index[Any]", Index, Index]:
    """Return the sites in order of appearance, and each pair's two positions among them."""
    if "pair" not in result.dims or not (names := identifying(result)):
        fix = "A seed map has no pairs: pick its sites with .sel."
        expected = "a result with a 'pair' dimension and its site labels"
        raise refusal(expected, f"dimensions {listing(result.dims)}", fix)
    for label in (result[f"{name}_{side}"] for name in names for side in "ab"):
        if others := [dim for dim in label.dims if dim != "pair"]:
            received = f"{label.name!r} along {listing(label.dims)}"
            fix = f"Select one {others[0]} first, or stack the results with xsync.combine."
            raise refusal(f"the same pairs for every {others[0]}", received, fix)
    columns = [
        np.stack([result[f"{name}_a"].values, result[f"{name}_b"].values], 1).ravel()
        for name in names
    ]
    labels = pd.MultiIndex.from_arrays(columns) if len(names) > 1 else pd.Index(columns[0])
    codes, sites = labels.factorize()
    return cast("pd.Index[Any]", sites), codes[::2], codes[1::2]


def _shared_rule(result: Result) -> Any:
    """Return the rule for mirroring variables that have lost their own."""
    return result[f"{identifying(result)[0]}_a"].attrs.get(REVERSAL)


def _checked_signs(result: Result) -> Result:
    """Warn, now or on computing, of values that are due a change of sign but seem to have none."""
    shared = _shared_rule(result)

    def checked(array: xr.DataArray) -> xr.DataArray:
        signed = array.attrs.get(REVERSAL, shared) == "negate" and array.dtype.kind in "if"
        if not signed or "pair" not in array.dims or str(array.name).endswith(tuple(_BOUNDS)):
            return array
        check = partial(_warn_of_lost_signs, axis=array.dims.index("pair"))
        lazy = array.chunks is not None
        data = array.data
        return array.copy(data=data.map_blocks(check, meta=data) if lazy else check(data))

    if isinstance(result, xr.DataArray):
        return checked(result)
    return result.assign({name: checked(array) for name, array in result.items()})


def _warn_of_lost_signs(values: NDArray[Any], axis: int) -> NDArray[Any]:
    others = tuple(i for i in range(values.ndim) if i != axis)
    if not (values < 0).any() and (values > 0).any(others).sum() >= _TELLING_PAIRS:
        warn(
            "This measure changes sign from (a, b) to (b, a), but none of its values is negative. "
            "If they went through abs, a square or the like, the mirrored values are wrong: call "
            "pair() or to_matrix() before that step. If a does lead b in every pair, all is well."
        )
    return values


def _reverse(result: Result) -> Result:
    """Return the result for (b, a) in place of each (a, b)."""
    fallback = _shared_rule(result)
    rules: set[str | None] = {fallback}
    if isinstance(result, xr.DataArray):
        rules.add(result.attrs.get(REVERSAL))
        mirrored = _reverse_values(result, fallback)
    else:
        names = [str(name) for name, array in result.items() if "pair" in array.dims]
        rules |= {result[name].attrs.get(REVERSAL) for name in names}
        mirrored = result.assign({n: _reverse_variable(result, n, fallback) for n in names})
    # Otherwise a coordinate named lag is the user's own, such as a stimulus delay.
    if "lag" in result.coords and "lag" in rules:
        lag = result["lag"].variable
        mirrored = mirrored.assign_coords(lag=xr.Variable(lag.dims, 0 - lag.values, lag.attrs))
        if "lag" in result.dims:
            mirrored = mirrored.isel(lag=slice(None, None, -1))
    swapped = {
        f"{stem}_{side}": result[f"{stem}_{other}"].variable
        for stem in stems(result)
        for side, other in ("ab", "ba")
    }
    mirrored = mirrored.assign_coords(swapped)
    if "pair" in result.coords and is_pair_label(labels := result["pair"].variable):
        return relabelled(mirrored, listed=is_listed(labels))
    return mirrored


def _reverse_variable(result: xr.Dataset, name: str, fallback: str | None) -> xr.DataArray:
    variable = result[name]
    if variable.attrs.get(REVERSAL, fallback) == "swap" and _DIRECTIONS.get(name) in result:
        return variable.copy(data=result[_DIRECTIONS[name]].transpose(*variable.dims).data)
    if variable.attrs.get(REVERSAL, fallback) == "negate":
        for ending, opposite in _BOUNDS.items():
            if name.endswith(ending):
                partner = name.removesuffix(ending) + opposite
                if partner not in result:
                    raise refusal(f"{partner} beside {name}", "one bound", "Keep both bounds.")
                variable = variable.copy(data=result[partner].transpose(*variable.dims).data)
    return _reverse_values(variable.rename(None), fallback)


def _reverse_values(array: xr.DataArray, fallback: str | None) -> xr.DataArray:
    expected = "a result whose value for (b, a) follows from that for (a, b)"
    if mixes_symmetries(array, fallback):
        fix = (
            "Call pair() or to_matrix() on each measure first. If the order of a and b does not "
            f"matter, say so with .assign_attrs({REVERSAL}='same')."
        )
        raise refusal(expected, "one that combines measures which mirror differently", fix)
    rule = array.attrs.get(REVERSAL, fallback)
    if rule == "same" or (rule == "lag" and "lag" in array.coords):
        return array
    if rule == "negate" and str(array.name).endswith(tuple(_BOUNDS)):
        fix = "Pick the pair from the Dataset, and the bound afterwards."
        raise refusal("both bounds of a signed interval", f"{array.name} alone", fix)
    if rule == "negate" and array.dtype.kind not in "bu":
        return array.copy(data=-array.data)
    if rule == "conjugate" and array.dtype.kind == "c":
        return array.copy(data=array.data.conj())
    if rule == "swap":
        fix = "Call pair() or to_matrix() on the Dataset first, and pick the variable afterwards."
        raise refusal("a_to_b and b_to_a together", "one direction alone", f"{fix} {_LIST_IT}")
    if rule in ("lag", "negate", "conjugate"):
        received = "one whose lags, signs or complex values have been reduced"
        raise refusal(expected, received, f"Call pair() or to_matrix() first. {_LIST_IT}")
    received = "one without a mirror image" if rule else f"one without a {REVERSAL!r} attribute"
    raise refusal(expected, received, _LIST_IT)
