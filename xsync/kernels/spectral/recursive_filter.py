"""Recursive filtering of many signals side by side, which vectorises where one alone cannot."""

from xsync.kernels.compiler import Array, compiled


@compiled
def run_sections(values: Array, sos: Array, state: Array, backwards: bool) -> None:
    """Filter (time, signal) in place, updating the state (section, 2, signal)."""
    n_times, n_signals = values.shape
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
