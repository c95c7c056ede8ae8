"""Tasks hold BLAS to one thread, whichever thread starts them."""

from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_limits

from xsync.engine.memory import budget


def counts():
    return {library.num_threads for library in budget._blas().lib_controllers}


def test_each_thread_in_turn_sets_the_limit_and_gives_it_back():
    task = budget.serial()(counts)
    with threadpool_limits(2):
        before = counts()
        with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
            for pool in (one, other, one):
                assert pool.submit(task).result() == {1}
                assert counts() == before
        assert task() == {1}
