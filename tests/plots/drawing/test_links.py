import numpy as np
import pytest
from numpy.testing import assert_allclose

import xsync
from tests.plots.reading import drawn, printed, visible


def sites(ax):
    """The direction of each name on the ring."""
    at = {text.get_text(): complex(*text.get_position()) for text in drawn(ax, "name")}
    return {name: place / abs(place) for name, place in at.items()}


def links(lines):
    """Each line's value, by the names nearest to its start and its end."""
    ring = sites(lines.axes)

    def name(point):
        return min(ring, key=lambda site: abs(ring[site] - complex(*point)))

    ends = [(name(path[0]), name(path[-1])) for path in lines.get_segments()]
    assert len(set(ends)) == len(ends)
    return dict(zip(ends, lines.get_array().tolist(), strict=True))


@pytest.fixture(scope="module")
def alpha(cap):
    return cap.sync.coherence(band=(8, 12))


def test_the_strongest_pairs_join_their_sites_and_the_rest_is_declared(alpha):
    lines = alpha.sync.plot(kind="circle", n_lines=20)
    top = alpha.sortby(alpha)[-20:]
    pairs = zip(top.channel_a.values, top.channel_b.values, strict=True)
    assert links(lines) == dict(zip(pairs, top.values, strict=True))
    assert lines.axes.get_xlabel() == "strongest 20 of 496"
    assert not drawn(lines.axes, "arrows")


def test_every_pair_can_be_drawn_also_across_the_ring(alpha):
    assert len(links(alpha.sync.plot(kind="circle", n_lines=1000))) == 496


def test_the_ring_follows_the_head(alpha):
    ring = sites(alpha.sync.plot(kind="circle").axes)
    for name, place in ring.items():
        if name[-1].isdigit() and not name.startswith("EOG"):
            assert (place.real < 0) == (int(name[-1]) % 2 == 1), name
    assert ring["FPz"].imag > 0.9 > -0.9 > ring["Oz"].imag


def test_every_significant_pair_is_drawn_before_any_other(alpha):
    weak = alpha < alpha.quantile(0.2).item()
    lines = alpha.sync.plot(kind="circle", significant=weak)
    assert sorted(lines.get_array()) == sorted(alpha[weak].values)
    few = alpha.sync.plot(kind="circle", significant=alpha == alpha.min())
    assert few.get_array()[few.get_alpha() == 1].tolist() == [alpha.min()]
    assert few.axes.get_xlabel() == "1 of 496 significant"


@pytest.mark.parametrize("order", [["V1", "V2", "V4"], ["V4", "V1", "V2"]])
@pytest.mark.parametrize("square", [False, True])
def test_arrows_point_from_the_leader_whatever_the_order_of_sites(lfp, order, square):
    result = lfp.sel(channel=order).sync.imaginary_coherence(band=(25, 35))
    lines = (result.sync.to_matrix() if square else result).sync.plot(kind="circle")
    leads = [("V1", "V2"), ("V1", "V4"), ("V2", "V4")]
    assert links(lines) == {pair: result.sync.pair(*pair).item() for pair in leads}
    tips = [complex(*path.vertices[0]) for path in drawn(lines.axes, "arrows")[0].get_paths()]
    assert_allclose(tips, [sites(lines.axes)[b] for _, b in links(lines)], atol=0.1)


def test_granger_shows_both_directions():
    noise = np.random.default_rng(0).normal(size=(30, 200, 3))
    noise[:, 2:, 0] += noise[:, :-2, 2]
    data = xsync.from_array(noise, sampling_rate=100, coords={"channel": ["to", "idle", "from"]})
    result = data.sync.granger(band=(10, 40))
    found = links(result.sync.plot(kind="circle"))
    assert len(found) == 6
    assert found["from", "to"] == result.b_to_a[1] > 10 * found["to", "from"]
    for var in ("b_to_a", "net"):
        assert list(links(result.sync.plot(kind="circle", var=var)))[-1] == ("from", "to")
    assert links(result.sync.to_matrix().sync.plot(kind="circle")) == found
    grid = result.sync.plot(kind="circle", significant=abs(result.net) > 0.1)
    panels = {ax.get_title(): links(drawn(ax, "value")[0]) for ax in visible(grid)}
    assert panels["a → b"] | panels["b → a"] == found
    matrix = result.sync.plot()
    assert np.unravel_index(matrix.get_array().argmax(), (3, 3)) == (2, 0)


def test_regions_show_their_own_value_and_their_names_as_written(lfp):
    result = lfp.sync.coherence(band=(25, 35), regions={"$a$": ["V1", "V2"], "_b": ["V4"]})
    lines = result.sync.plot(kind="circle")
    assert links(lines) == {("$a$".replace("$", r"\$"), "_b"): result.sync.pair("$a$", "_b")}
    within = drawn(lines.axes, "within")[0].get_facecolors()[0]
    assert_allclose(within, lines.to_rgba(result.sync.pair("$a$", "$a$").item()))
    assert {"$a$", "_b"} <= set(printed(lines.figure))


def test_conditions_share_sites_and_scale_and_missing_pairs_have_no_line(lfp):
    result = lfp.sync.coherence(band=(25, 35), by="task")
    result = result.where((result.task == "on") | (result.channel_a != "V1"))
    off, on = (drawn(ax, "value")[0] for ax in visible(result.sync.plot(kind="circle")))
    assert (list(links(off)), len(links(on))) == ([("V2", "V4")], 3)
    assert sites(off.axes) == sites(on.axes)
    assert off.get_clim() == on.get_clim() == (0, result.max())
    assert not links((result[0] * np.nan).sync.plot(kind="circle"))


def test_the_smallest_p_values_count_as_strongest(alpha):
    p = (1e-6**alpha).rename("p_value")
    assert p.sync.plot(kind="circle", n_lines=1).get_array().tolist() == [p.min()]


def test_pairs_on_the_scalp_run_between_their_electrodes(cap):
    result = cap.sync.coherence(band=(8, 12), pairs=[("T7", "Cz"), ("Oz", "T8"), ("Fz", "EOG1")])
    lines = result.sync.plot(kind="scalp")
    ends = sorted(path[[0, -1]].ravel().tolist() for path in lines.get_segments())
    assert_allclose(ends, [(-1.07, 0, 0, 0), (0, -1.01, 1.07, 0)], atol=0.02)
    assert drawn(lines.axes, "head")


def test_a_circle_needs_pairs(lfp):
    with pytest.raises(ValueError, match="labelled pairs for kind='circle'"):
        lfp.sync.power(band=(25, 35)).sync.plot(kind="circle")
