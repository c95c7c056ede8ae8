import numpy as np
import xarray as xr


def trials(values, sizes=None, rate=100, dims=("trial", "time", "channel")):
    """Label values; the first ``sizes[0]`` trials have condition a, the next b, and so on."""
    array = xr.DataArray(values, dims=dims[: np.ndim(values)], name="signal", attrs={"units": "V"})
    if "time" in array.dims:
        array = array.assign_coords(time=np.arange(array.sizes["time"]) / rate)
    if sizes is not None:
        array = array.assign_coords(
            condition=("trial", np.repeat(list("abcd")[: len(sizes)], sizes))
        )
    return array


AB = {"factor": "condition", "between": ("a", "b")}
