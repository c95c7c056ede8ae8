"""A progress bar for the command line."""

from typing import Any


def progress_bar(title: str, *, quiet: bool = False) -> Any:
    """Return a context in which Dask's local schedulers show their progress."""
    from tqdm import tqdm
    from tqdm.dask import TqdmCallback

    return TqdmCallback(desc=title, tqdm_class=tqdm, unit="task", disable=quiet)
