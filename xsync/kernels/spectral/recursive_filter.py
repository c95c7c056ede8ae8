"""Recursive filtering of many signals side by side, which vectorises where one alone cannot."""

from typing import Any

from xsync.kernels.compiler import Array, compiled


@compiled
def _section(x: float, state: tuple[float, float], c: Any) -> tuple[float, tuple[float, float]]:
    y = c[0] * x + state[0]
    return y, (c[1] * x + state[1] - c[3] * y, c[2] * x - c[4] * y)


@compiled
def _constants(sos: Array, state: Array, s: int) -> tuple[Any, tuple[float, float]]:
    return (sos[s, 0], sos[s, 1], sos[s, 2], sos[s, 4], sos[s, 5]), (state[s, 0, 0], state[s, 1, 0])


@compiled
def _run_four(values: Array, sos: Array, state: Array) -> None:
    """Take one signal through the usual band-pass filter, with all its state in registers."""
    (c0, z0), (c1, z1) = _constants(sos, state, 0), _constants(sos, state, 1)
    (c2, z2), (c3, z3) = _constants(sos, state, 2), _constants(sos, state, 3)
    for t in range(len(values)):
        y, z0 = _section(values[t], z0, c0)
        y, z1 = _section(y, z1, c1)
        y, z2 = _section(y, z2, c2)
        values[t], z3 = _section(y, z3, c3)
    for s, z in enumerate((z0, z1, z2, z3)):
        state[s, 0, 0], state[s, 1, 0] = z


@compiled
def run_sections(values: Array, sos: Array, state: Array, backwards: bool) -> None:
    """Filter (time, signal) in place, updating the state (section, 2, signal)."""
    n_times, n_signals = values.shape
    if n_signals == 1 and len(sos) == 4:
        _run_four(values[::-1, 0] if backwards else values[:, 0], sos, state)
        return
    for step in range(n_times):
        t = n_times - 1 - step if backwards else step
        for s in range(len(sos)):
            b0, b1, b2, a1, a2 = sos[s, 0], sos[s, 1], sos[s, 2], sos[s, 4], sos[s, 5]
            for j in range(n_signals):
                x = values[t, j]
                y = b0 * x + state[s, 0, j]
                state[s, 0, j] = b1 * x - a1 * y + state[s, 1, j]
                state[s, 1, j] = b2 * x - a2 * y
                values[t, j] = y
