"""The entry to the explorer, which loads its libraries only when it is called."""

from typing import TYPE_CHECKING

from xsync.explorer.scope import Reader
from xsync.model.errors import interval, listing, optional, refusal
from xsync.model.groups import Names
from xsync.model.recording import Data
from xsync.model.sites import Sites
from xsync.progress import with_progress
from xsync.transforms.band import Band, require_below_nyquist

if TYPE_CHECKING:
    from xsync.explorer.view import View


@with_progress
def explore(
    data: Data,
    *,
    seed: Sites | None = None,
    band: Band | None = None,
    window: float | None = None,
    within: Names = None,
    var: str | None = None,
) -> "View":
    """Explore a recording by clicking, as the last expression of a Jupyter cell.

    In a movie, click a pixel or draw a region to see its map of ``correlation`` or ``coherence``.
    For spikes, click a cell of the pair matrix to see the ``ccg`` of its row and its column. For
    field potentials, the matrix and the pair's spectrum show ``coherence``. Under each picture
    stands the call that gives its numbers. It needs the extra ``xarray-sync[explore]``.

    Parameters
    ----------
    data
        A recording whose sites are ``y`` and ``x``, or lie along one dimension. A lazy one stays
        lazy: if it is large, the view starts with its first trials and a short window.
    seed
        For a movie, the seed to start with: a boolean mask or a list of pixels.
    band
        (low, high) in hertz, the band of coherence to start with. A movie then starts with
        coherence in place of correlation.
    window
        Seconds of each trial to analyse at first. By default, a quarter of the trial for a movie
        (at least 32 frames, and otherwise at most 10 s), and the whole trial for pairs.
    within
        For spikes, the trial coordinate(s) inside whose values ``ccg`` takes its predictor.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A view that Jupyter displays. Its ``result`` is the map, correlogram or spectrum on display,
    and None if there is none. A movie's view has the ``seed``, a boolean mask on the recording's
    own ``y`` and ``x``. From a script, ``show()`` opens the view in a browser.

    Examples
    --------
    >>> stack = xsync.simulate.vsdi(shape=(16, 20), n_trials=10, coherence=0.8, rng=0)
    >>> view = stack.sync.explore(seed=[(8, 5)])
    >>> view.result.name, view.result.shape, int(view.seed.sum())
    ('correlation', (16, 20), 1)
    """
    for library in ("holoviews", "panel"):
        optional(library, "explore", "explore")
    from xsync.explorer.movie_view import MovieView
    from xsync.explorer.pair_views import FieldView, SpikeView

    reader = Reader(data, var)
    recording = reader.recording
    is_movie = set(recording.site_dims) == {"y", "x"}
    if not is_movie and len(recording.site_dims) > 1:
        fix = "Select along the others, or rename them, as in data.rename(row='y', column='x')."
        expected = "sites along 'y' and 'x', or along one dimension"
        raise refusal(expected, f"sites along {listing(recording.site_dims)}", fix)
    kind = "a movie" if is_movie else "spikes" if recording.is_spikes else "field potentials"
    for name, value, suits in (
        ("seed", seed, is_movie),
        ("band", band, kind != "spikes"),
        ("within", within, kind == "spikes"),
    ):
        if value is not None and not suits:
            raise refusal(f"no {name}= in exploring {kind}", "one", "Leave it out.")
    if band is not None:
        band = interval("band", band, "hertz", point=True)
        require_below_nyquist("band", band, recording.time)
    samples = None if window is None else recording.time.samples("window", window, 3)
    if is_movie:
        return MovieView(reader, samples, band, seed)
    if kind == "spikes":
        return SpikeView(reader, samples, within)
    return FieldView(reader, samples, band)
