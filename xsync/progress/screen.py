"""Whether anyone watches this process, and wants to see its progress."""

import os
import sys

_OFF = ("0", "false", "no", "off")


def is_wanted() -> bool:
    """Whether progress is left on. Dask's configuration goes before the environment."""
    import dask

    setting = dask.config.get("xsync.progress", None)
    if setting is None:
        setting = os.environ.get("XSYNC_PROGRESS", "")
    return str(setting).strip().lower() not in _OFF


def is_watched() -> bool:
    """Whether progress is on, and this is the user's own process in a terminal or a notebook."""
    return _is_screen(sys.stderr) and not _is_worker() and is_wanted()


def _is_screen(stream: object) -> bool:
    try:
        if stream.isatty():  # type: ignore[attr-defined]
            return True
    except (AttributeError, OSError, ValueError):
        return False
    notebook = sys.modules.get("ipykernel.iostream")
    return notebook is not None and isinstance(stream, notebook.OutStream)


def _is_worker() -> bool:
    # Worker processes inherit the terminal of the one that started them.
    processes = sys.modules.get("multiprocessing.process")
    return processes is not None and processes.parent_process() is not None
