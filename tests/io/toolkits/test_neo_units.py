import neo
import numpy as np
import pytest

import xsync


def block(annotate, grouped=False):
    """Units with 1, 2 and 3 spikes in each trial, in an order that turns."""
    made, groups = neo.Block(), {count: neo.Group() for count in (1, 2, 3)}
    for trial in range(4):
        made.segments.append(segment := neo.Segment())
        for count in np.roll([1, 2, 3], trial).tolist():
            times = np.arange(1, count + 1) / 10
            train = neo.SpikeTrain(times, units="s", t_stop=1, **annotate(count, trial))
            segment.spiketrains.append(train)
            groups[count].add(train)
    if grouped:
        made.groups.append(neo.Group(list(groups.values()), name="tetrode"))
    return made


@pytest.mark.parametrize(
    ("annotate", "grouped"),
    [
        (lambda count, trial: {}, True),
        (lambda count, trial: {"name": f"train {count}-{trial}", "cluster_id": count}, False),
        (lambda count, trial: {"channel_id": count // 2, "unit_id": count % 2}, False),
        (lambda count, trial: {"id": 10 * trial + count, "unit": count}, False),
    ],
)
def test_trains_are_matched_by_what_identifies_them(annotate, grouped):
    data = xsync.from_neo(block(annotate, grouped), bin_size=0.5)
    assert data.spikes.sum("time").values.tolist() == [[1, 2, 3]] * 4


@pytest.mark.parametrize(
    ("annotate", "message"),
    [
        (lambda count, trial: {"channel": count // 2}, "a changing order"),
        (lambda count, trial: {"cluster_id": count + trial}, "in trial 1"),
    ],
)
def test_trains_that_cannot_be_matched(annotate, message):
    with pytest.raises(ValueError, match=message):
        xsync.from_neo(block(annotate), bin_size=0.5)
