"""One form for every refusal (expected, received, fix), and checks of plain arguments."""

import importlib
import inspect
import math
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np

from xsync.progress import aside


def refusal(expected: str, received: str, fix: str) -> ValueError:
    """Build the error for bad input."""
    return ValueError(f"Expected {expected}, but received {received}. {fix}")


class AssumptionWarning(UserWarning):
    """The data visibly break an assumption of a measure or a test, so its numbers may mislead.

    The message names the remedy. To stop at such a call instead, write
    ``warnings.simplefilter("error", xsync.AssumptionWarning)``.
    """

    def __init__(self, message: str) -> None:
        super().__init__(message)


def warn_assumption(message: str) -> None:
    """Say that an assumption visibly fails. The message names the remedy."""
    warn(message, AssumptionWarning)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the user's own line, so that Python shows it again for each new call."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("xsync."):
        frame, level = frame.f_back, level + 1
    with aside():
        warnings.warn(message, category, stacklevel=level)


def listing(values: Iterable[Any], limit: int = 12) -> str:
    """Show values in a message, eliding the middle of a long list."""
    items = list(values)
    if len(items) > limit:
        return f"{listing(items[: limit - 2])}, ..., {listing(items[-1:])} ({len(items)} in all)"
    return ", ".join(_show(item) for item in items) or "none"


def _show(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({listing(value)})"
    if isinstance(value, float | np.floating):
        return f"{value:.10g}"
    return repr(value.item() if isinstance(value, np.generic) else value)


def one_of(name: str, value: object, options: Collection[str]) -> None:
    """Refuse a value that is not among the options."""
    if not isinstance(value, str) or value not in options:
        raise refusal(f"{name} to be one of {listing(options)}", repr(value), "Pick one of these.")


def number(name: str, value: Any, unit: str = "") -> float:
    """Return a finite number as a float."""
    # NumPy would strip the unit from a value of the quantities or Pint packages.
    if getattr(value, "ndim", None) == 0 and not hasattr(value, "dimensionality"):
        value = np.asarray(value)[()]
    plain = isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)
    if not plain or not math.isfinite(value):
        fix = f"Give a plain number{f' of {unit}' if unit else ''}."
        raise refusal(f"{name} to be a finite number", repr(value), fix)
    return float(value)


def positive(name: str, value: Any, unit: str = "") -> float:
    """Return a finite number above zero as a float."""
    result = number(name, value, unit)
    if result <= 0:
        fix = f"Give a positive number{f' of {unit}' if unit else ''}."
        raise refusal(f"{name} above zero", f"{result:g}", fix)
    return result


def probability(name: str, value: Any) -> float:
    """Return a number strictly between 0 and 1 as a float."""
    result = number(name, value)
    if not 0 < result < 1:
        fix = "Give a fraction, not a percentage."
        raise refusal(f"{name} between 0 and 1", f"{result:g}", fix)
    return result


def whole(name: str, value: Any, minimum: int = 1) -> int:
    """Return an integer of at least ``minimum``."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < minimum:
        expected = f"{name} to be a whole number of at least {minimum}"
        raise refusal(expected, repr(value), "Give an integer.")
    return int(value)


def interval(name: str, value: Any, unit: str, *, point: bool = False) -> tuple[float, float]:
    """Return two rising numbers; ``point`` also admits two equal ones."""
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise refusal(f"{name} to be two numbers", repr(value), f"Write {name}=(from, to).")
    low, high = (number(f"each end of {name}", end, unit) for end in value)
    if high < low or (high == low and not point):
        fix = f"Put the lower end first, in {unit}."
        raise refusal(f"{name} to rise", f"({low:g}, {high:g})", fix)
    return low, high


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a library that belongs to an extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}, which could not be imported and is part of the extra "
            f"xarray-sync[{extra}]. Install it with: pip install {module.partition('.')[0]}"
        ) from error
