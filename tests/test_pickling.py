import pickle
import subprocess
import sys

import xsync


def test_the_accessor_works_on_a_pickled_object_in_a_fresh_process():
    ccg = xsync.simulate.spikes(n_trials=3, rng=0).sync.ccg(0.002)
    expected = ccg.sync.pair(1, 0).values.tolist()
    script = (
        "import pickle, sys; print(pickle.load(sys.stdin.buffer).sync.pair(1, 0).values.tolist())"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(ccg))
    assert printed.decode().strip() == str(expected)
