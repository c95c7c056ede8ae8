"""Synchrony in spikes, field potentials and voltage-sensitive dye imaging.

Importing xsync gives every xarray Dataset and DataArray a ``sync`` accessor. The functions
themselves load when the first one is used.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

from xsync import accessor

__version__ = "0.1.0"

if TYPE_CHECKING:
    from xsync.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if not name.startswith("_") or name == "__all__":
            # A subpackage must not wait for the whole API, which imports it.
            if importlib.util.find_spec(f"xsync.{name}"):
                return importlib.import_module(f"xsync.{name}")
            api = importlib.import_module("xsync.api")
            if name == "__all__" or name in api.__all__:
                globals()[name] = getattr(api, name)
                return globals()[name]
        raise AttributeError(f"module 'xsync' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]


accessor.register()
