import inspect
import multiprocessing
import os
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from operator import attrgetter

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.diagnostics import ProgressBar
from tqdm.dask import TqdmCallback

import xsync
from xsync.model.errors import warn
from xsync.overview.tasks import TASKS
from xsync.progress import counted, is_watched, progress_bar, with_progress

FINISHED = r"{}: 100%\|\S+\| \d\d:\d\d"
# They only relabel, or have a display of their own.
WITHOUT_A_BAR = {"from_array", "pair", "to_matrix", "dropped_trials", "tutorial.open_dataset"}


@pytest.fixture(scope="module")
def lfp():
    return xsync.simulate.field_potentials(n_trials=8, rng=0)


def lasting(data, wait):
    """Lazy data whose last trial is not read before ``wait`` returns."""

    def read(block, block_id=None):
        if block_id[0] == data.sizes["trial"] - 1:
            wait()
        return block

    lazy = data.lfp.chunk(trial=1)
    return lazy.copy(data=lazy.data.map_blocks(read, meta=lazy.data._meta))


def shows_one_finished_bar(terminal, title):
    return len(terminal.lines) == 1 and re.fullmatch(FINISHED.format(title), terminal.lines[0])


@pytest.mark.parametrize("suffix", ["zarr", "nc", "csv"])
def test_saving_shows_one_bar_that_ends_full(watch, lfp, tmp_path, suffix):
    terminal = watch()
    data = lasting(lfp.isel(time=slice(20)), lambda: terminal.wait_for(" left"))
    with dask.config.set(num_workers=2):
        data.sync.save(tmp_path / f"lfp.{suffix}")
    assert shows_one_finished_bar(terminal, "save")


def test_plotting_a_lazy_result_shows_one_bar(watch, lfp):
    import matplotlib.pyplot as plt

    watch(delay=3600)
    result = lasting(lfp, lambda: terminal.wait_for("plot: ")).sync.power()
    terminal = watch()
    result.sync.plot()
    plt.close("all")
    assert shows_one_finished_bar(terminal, "plot")


def test_calls_inside_a_call_have_no_bar_of_their_own(watch, started, lfp):
    terminal = watch()

    def measure(data):
        terminal.wait_for("bootstrap")
        return xsync.time_to_peak(data).mean("trial")

    quiet = lfp.sync.bootstrap(measure, n_resamples=39, rng=0)
    assert started == ["bootstrap"]
    assert shows_one_finished_bar(terminal, "bootstrap")
    with dask.config.set({"xsync.progress": False}):
        assert quiet.identical(lfp.sync.bootstrap(measure, n_resamples=39, rng=0))


def test_the_bar_shows_the_share_of_each_part_that_is_done(watch):
    terminal = watch()

    @with_progress
    def work():
        terminal.wait_for("work: working, 00:")
        for step in counted(range(4)):
            # Neither an inner loop nor a graph takes the bar over.
            for _ in counted(range(7)):
                dask.delayed(terminal.wait_for)(f"work: {25 * step:3}%").compute()
        last = 0
        for step in range(5):
            wait = dask.delayed(lambda text, _: terminal.wait_for(text))
            last = wait(f"work, part 2: {20 * step:3}%", last)
        last.compute(optimize_graph=False)

    work()
    assert shows_one_finished_bar(terminal, "work")


def test_a_quick_call_writes_nothing_and_leaves_no_thread(watch, started, lfp):
    terminal = watch(delay=3600)
    lfp.sync.power()
    assert started == ["power"]
    for thread in threading.enumerate():
        if thread.name == "xsync-progress":
            thread.join(60)
            assert not thread.is_alive()
    assert terminal.getvalue() == ""


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("title", ["save", "power"])
def test_a_failure_ends_the_line_and_the_next_call_has_a_bar(
    watch, started, lfp, tmp_path, error, title
):
    terminal = watch(delay=3600)

    def fail():
        terminal.wait_for(title)
        raise error

    data = lasting(lfp, fail).sync.power()
    terminal = watch()
    with pytest.raises(error):
        data.sync.save(tmp_path / "a.zarr") if title == "save" else data.compute()
    assert re.fullmatch(rf"{title}: stopped after \d\d:\d\d", *terminal.lines)
    assert terminal.getvalue().endswith("\n")
    lfp.sync.envelope(band=(20, 40))
    assert started[-1] == "envelope"


def test_a_warning_gets_a_line_of_its_own(watch, monkeypatch):
    terminal = watch()
    monkeypatch.setattr("warnings.warn", lambda text, *_, **__: print(text, file=terminal))

    @with_progress
    def work():
        terminal.wait_for("work")
        warn("Mind.")

    work()
    assert terminal.lines[0] == "Mind."
    assert re.fullmatch(FINISHED.format("work"), *terminal.lines[1:])


def test_computing_a_lazy_result_shows_the_call_that_made_it(watch, lfp):
    watch(delay=3600)
    result = (
        lasting(lfp, lambda: terminal.wait_for("plv: "))
        .sync.bandpass((20, 40))
        .sync.plv(band=(25, 35))
    )
    terminal = watch()
    (2 * result).mean().compute()
    assert shows_one_finished_bar(terminal, "plv")


def test_other_work_of_dask_gets_no_bar(watch, started, lfp):
    watch(delay=3600)
    theirs = lfp.lfp.chunk(trial=2) + 1
    theirs.sync.power()
    theirs.compute()
    da.ones(10, chunks=2).sum().compute()
    assert started == ["power"]


@pytest.mark.parametrize("theirs", [ProgressBar, TqdmCallback])
def test_a_bar_that_the_user_gave_dask_stands_alone(watch, started, lfp, theirs):
    terminal = watch(delay=3600)
    lazy = lfp.chunk().sync.power()
    options = {"out": terminal} if theirs is ProgressBar else {"file": terminal}
    with theirs(**options):
        lfp.sync.power()
        lazy.compute()
    assert started == ["power"]
    assert "100%" in terminal.getvalue()
    lazy.compute()
    assert started == ["power", "power"]


def test_other_threads_neither_get_a_bar_nor_move_ours(watch, started, lfp):
    terminal = watch()

    def elsewhere():
        for _ in counted(range(3)):
            lfp.sync.power()

    @with_progress
    def work(pool):
        pool.submit(elsewhere).result()
        terminal.wait_for("work: working")

    with ThreadPoolExecutor(1) as pool:
        pool.submit(elsewhere).result()
        work(pool)
    assert started == ["work"]
    assert "  0%" not in terminal.getvalue()
    assert shows_one_finished_bar(terminal, "work")


def test_pipes_and_worker_processes_are_silent(watch, started, lfp, monkeypatch):
    terminal = watch()
    assert is_watched()
    with monkeypatch.context() as worker:
        worker.setattr(multiprocessing.process, "_parent_process", object())
        lfp.sync.power()
    terminal.isatty = lambda: False
    lfp.chunk().sync.power().compute()
    monkeypatch.setattr("sys.stderr", None)
    lfp.sync.power()
    assert started == []
    assert terminal.getvalue() == ""


@pytest.mark.parametrize(
    ("variable", "setting", "shown"),
    [("0", None, 0), ("False", None, 0), ("1", None, 2), ("", False, 0), ("0", True, 2)],
)
def test_progress_can_be_turned_off(watch, started, lfp, monkeypatch, variable, setting, shown):
    watch(delay=3600)
    monkeypatch.setenv("XSYNC_PROGRESS", variable)
    with dask.config.set({"xsync.progress": setting}):
        lfp.chunk().sync.power().compute()
    assert len(started) == shown


def test_a_terminal_that_has_gone_does_not_fail_the_call(watch):
    terminal = watch()

    @with_progress
    def work():
        terminal.wait_for("work")
        terminal.close()
        return 3

    assert work() == 3


@pytest.mark.parametrize("size", [(0, 0), (24, 30)])
def test_the_bar_fits_a_real_terminal_even_of_unknown_size(watch, monkeypatch, size):
    termios = pytest.importorskip("termios")
    watch(delay=3600)
    screen, line = os.openpty()
    termios.tcsetwinsize(line, size)
    with open(screen, "rb", buffering=0) as reader, open(line, "w") as stream:
        monkeypatch.setattr("sys.stderr", stream)
        with progress_bar("writing", always=True):
            pass
        print("end", file=stream, flush=True)
        text = b""
        while b"end" not in text:
            text += reader.read(4096)
    assert "writing: 100%" in text.decode()
    assert max(map(len, text.decode().split("\r"))) < (size[1] or 100)


def test_a_cluster_reports_its_share(watch, cluster, tmp_path):
    from distributed import Event

    terminal, gate = watch(), Event("progress", cluster)

    def read(block, block_id=None):
        assert block_id != (3,) or Event("progress").wait(60)
        return block

    values = da.arange(8.0, chunks=1).map_blocks(read, meta=np.empty(0))
    with ThreadPoolExecutor(1) as pool, dask.config.set(scheduler=cluster):
        seen = pool.submit(terminal.wait_for, " left")
        seen.add_done_callback(lambda _: gate.set())
        xsync.save(xr.DataArray(values, dims="x", name="v"), tmp_path / "v.zarr")
    seen.result()
    assert 0 < int(re.search(r"(\d+)%[^\r]* left", terminal.getvalue())[1]) < 100
    assert shows_one_finished_bar(terminal, "save")


def test_every_public_function_can_show_a_bar():
    names = {name for names in TASKS.values() for name in names} - WITHOUT_A_BAR
    found = {name: attrgetter(name)(xsync) for name in names}
    ours = with_progress(len).__code__
    bare = sorted(n for n, f in found.items() if inspect.isfunction(f) and f.__code__ is not ours)
    assert not bare, f"Put xsync.progress.with_progress above {bare}, as the first decorator."
