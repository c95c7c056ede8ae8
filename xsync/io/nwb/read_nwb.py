"""Units and time series from Neurodata Without Borders files."""

from typing import Any

import xarray as xr

from xsync.io.arrays import with_facts
from xsync.io.cuts import Cuts
from xsync.io.files import File, existing
from xsync.io.hdf5 import opened
from xsync.io.nwb.contents import contents, pick_series
from xsync.io.nwb.positions import stated_pixel_size, with_positions
from xsync.io.nwb.series import signal_of
from xsync.io.nwb.trials import cuts_of, trials_table, valid_times
from xsync.io.nwb.units import trains_of
from xsync.io.pixels import PixelSize, with_pixel_size
from xsync.io.signals import cut_signal
from xsync.io.spikes.trains import bin_trains
from xsync.model.errors import refusal
from xsync.model.tables import Table
from xsync.progress import with_progress


@with_progress
def read_nwb(
    path: File,
    series: str | None = None,
    *,
    epoch: tuple[float, float] | None = None,
    bin_size: float | None = None,
    align: str = "start_time",
    trials: str | bool | Table = True,
    onsets: Any = None,
    pixel_size: PixelSize = None,
    lazy: bool = False,
) -> xr.Dataset:
    """Open the units or a time series of an NWB file, cut by its trials table.

    A series is read lazily as data × conversion × channel_conversion + offset, and each onset moves
    to its nearest sample. NaN marks what lies outside a unit's observation intervals, inside the
    file's invalid times, in a pause of the time stamps, or in a trial that lacks ``align``.

    Parameters
    ----------
    path
        An NWB 2 file in HDF5.
    series
        ``"units"``, or the name or path of a series. It may be left out where the file holds one
        neural recording, or where ``bin_size`` asks for the units. A stimulus must be named.
    epoch
        (start, stop) in seconds from each onset. By default each trial runs from its
        ``start_time`` to its ``stop_time``, and shorter ones are padded with NaN.
    bin_size
        Seconds, for units; by default 0.001.
    align
        The column of the trials table that is time zero.
    trials
        The name or path of another table of intervals or events, or False to keep the recording in
        one piece, as it is in a file without trials. With ``onsets``, a table with a row for each.
    onsets
        Seconds on the file's clock, to cut by in place of its trials.
    pixel_size
        Millimetres from one pixel to the next, or (y, x), to label a movie's pixels in them. The
        file's own figure is only kept as the attribute ``pixel_size``.
    lazy
        Fill the bins of units chunk by chunk too.

    Returns
    -------
    A Dataset with ``spikes(trial, time, unit)``, ``signal(trial, time, channel)`` (or ``roi``), or
    ``frames(trial, time, x, y)``, whose axes NWB names in that order. The columns of the tables
    of trials, units and electrodes are coordinates.

    Notes
    -----
    A series may be linked from another file. Give a path where a name occurs twice. A trial lacks
    ``align`` if its value is NaN, an empty list, or a 0 or -1 that lies before the trial. Trial
    lengths that differ only by the rounding of float32 count as equal. A bin of spikes is NaN
    unless it lies wholly inside the unit's observation intervals.

    **Images.** The attribute ``pixel_size`` comes from the imaging plane's ``grid_spacing``, or
    else the ``field_of_view``. A plain NumPy mask is taken as (x, y), with a warning if the image
    is square.

    **Columns.** A column ``stimulus`` that points into another table holds the ids there, and
    ``stimulus_angle`` holds that table's column ``angle``. A unit gets what its electrodes agree
    on, such as ``location``, and otherwise NaN. Their positions are averaged if no unit lists more
    than eight. Positions are marked as µm, which NWB prescribes but older files may not follow. If
    they are unknown and all electrodes are in one group, ``rel_x``, ``rel_y`` and ``rel_z`` stand
    in.

    **Time stamps.** Within a trial they must stay within half a sample of an even grid. Rounded
    stamps, as of 750 Hz in whole milliseconds or in float32, give the true rate, because their
    longer steps come in an even rhythm. If fewer than 2% of the steps are longer, those count as
    dropped samples. The call warns if over a tenth of the steps are single dropped samples. Stamps
    that are NaN, repeated or out of order are mended where their neighbours leave room for exactly
    those samples, which are otherwise left out.

    Examples
    --------
    >>> lfp = xsync.read_nwb("session.nwb", "LFP", align="go_time", epoch=(-1, 1))  # doctest: +SKIP
    """
    file = existing(path, "an NWB file")
    with opened(file, "nwb") as root:
        entries = contents(root, file)
        group = root[pick_series(entries, series, bin_size is not None, file)]
        if onsets is not None and isinstance(trials, str):
            fix = "Leave one out; align= picks a column of the table."
            raise refusal("onsets= or the name of a table in trials=", "both", fix)
        if onsets is not None:
            cuts: Cuts | None = Cuts.of(onsets, None if isinstance(trials, bool | str) else trials)
        else:
            table = trials_table(root, entries, trials, align, file)
            cuts = None if table is None else cuts_of(table, align, epoch is None, file)
        valid, trains, electrodes = valid_times(root, file), None, "electrodes" in group
        if "spike_times" in group:
            trains = trains_of(group, valid, file)
        elif bin_size is not None:
            received = f"the series {group.name}"
            raise refusal("units, with bin_size=", received, "Leave bin_size= out.")
        else:
            signal, sites = signal_of(group, valid, file)
            stated = stated_pixel_size(group, tuple(signal.sites.values()))
    if trains is not None:
        data = bin_trains(trains, cuts, epoch, 0.001 if bin_size is None else bin_size, lazy)
        dim, stated = "unit", None
    else:
        data, dim = cut_signal(signal, cuts, epoch), next(iter(signal.sites))
        data = with_facts(data, dim, sites) if sites else data
    return with_pixel_size(with_positions(data, dim) if electrodes else data, pixel_size, stated)
