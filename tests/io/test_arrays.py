import dask.array as da
import numpy as np
import pandas as pd
import pytest

import xsync


def test_the_array_is_not_copied_and_axes_get_their_usual_names():
    values = np.zeros((2, 5, 3, 4), "uint16")
    data = xsync.from_array(values, sampling_rate=100, units="counts")
    assert np.shares_memory(data.signal.values, values)
    assert data.signal.dims == ("trial", "time", "y", "x")
    assert data.signal.units == "counts"


@pytest.mark.parametrize(("rate", "start"), [(1000, -0.3), (100, 0.1), (30_000, 86_400.0)])
def test_times_can_be_selected_as_typed(rate, start):
    data = xsync.from_array(np.arange(rate), ["time"], sampling_rate=rate, start=start)
    for step in range(100):
        assert data.signal.sel(time=round(start + step / 100, 2)) == step * rate // 100


def test_lazy_arrays_stay_lazy_and_masked_values_are_not_recorded():
    assert xsync.from_array(da.ones((2, 5, 3)), sampling_rate=1).signal.chunks
    masked = np.ma.masked_equal([1, 2, 3], 2)
    data = xsync.from_array(masked, ["time"], sampling_rate=1)
    np.testing.assert_array_equal(data.signal, [1, np.nan, 3])


def test_a_table_goes_by_the_order_of_its_rows_and_survives_a_store(route):
    table = pd.DataFrame(
        {
            "condition": pd.Categorical(["b", "é"]),
            "response": pd.array([3, None], "Int64"),
            "correct": [True, False],
        },
        index=[7, 2],
    )
    data = route(xsync.from_array(np.zeros((2, 4, 1)), sampling_rate=1, trials=table))
    assert data.condition.values.tolist() == ["b", "é"]
    assert data.correct.values.tolist() == [True, False]
    np.testing.assert_array_equal(data.response, [3, np.nan])


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (np.zeros((4, 2)), {}, "a distinct name for each axis"),
        (np.zeros((4, 2)), {"dims": ("t", "channel")}, "one of them 'time'"),
        (np.zeros((2, 4, 2), complex), {}, "real numbers"),
        (np.zeros((2, 4, 2)), {"sampling_rate": 0}, "sampling_rate above zero"),
        (np.zeros((2, 4, 2)), {"trials": {"condition": [1]}}, "2 values in column 'condition'"),
        (np.zeros((2, 4, 2)), {"trials": {"time": [1, 2]}}, "not in use"),
        (np.zeros((2, 4, 2)), {"trials": ["a", "b"]}, "a DataFrame or a dict"),
        (np.zeros((2, 4, 2)), {"coords": {"channel": ["a"]}}, "coords that fit"),
    ],
)
def test_refusals(array, options, message):
    with pytest.raises(ValueError, match=message):
        xsync.from_array(array, **{"sampling_rate": 10} | options)


def test_pixel_size_gives_millimetres():
    movie = np.arange(48.0).reshape(1, 2, 4, 6)
    data = xsync.from_array(movie, sampling_rate=1, pixel_size=(0.1, 0.05))
    assert data.signal.sel(y=0.3, x=0.15).values.tolist() == [[21, 45]]
    assert (data.y.units, data.x.units, data.pixel_size) == ("mm", "mm", [0.1, 0.05])
    turned = xsync.from_array(movie[0], ("time", "x", "y"), sampling_rate=1, pixel_size=(0.1, 0.05))
    assert (float(turned.y[-1]), float(turned.x[-1])) == (0.5, 0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pixel_size": 0}, "above zero"),
        ({"pixel_size": (1, 2, 3)}, r"or \(y, x\)"),
        ({"pixel_size": 1, "coords": {"x": [5]}}, "both"),
        ({"pixel_size": 1, "dims": ("trial", "time", "row", "column")}, "'y' and 'x'"),
    ],
)
def test_pixel_sizes_that_do_not_fit(options, message):
    with pytest.raises(ValueError, match=message):
        xsync.from_array(np.zeros((1, 2, 1, 1)), sampling_rate=1, **options)


def test_a_single_dimension_may_be_named_without_a_tuple():
    assert xsync.from_array(np.zeros(5), sampling_rate=10, dims="time").sizes == {"time": 5}
