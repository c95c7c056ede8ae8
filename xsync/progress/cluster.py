"""How far a distributed cluster has come with what this process waits for."""

import sys
from typing import Any

_TO_DO = ("waiting", "queued", "no-worker", "processing")


def cluster_tasks() -> tuple[int, int]:
    """Count the finished tasks and all tasks behind the results that the client waits for."""
    if "distributed" not in sys.modules:
        return 0, 0
    from dask.base import get_scheduler

    try:
        client: Any = getattr(get_scheduler(), "__self__", None)
        futures = dict(getattr(client, "futures", {}))
        keys = [key for key, future in futures.items() if future.status == "pending"]
        return client.run_on_scheduler(_count, keys) if keys else (0, 0)
    except Exception:
        # Whatever ails the cluster, the call that waits for it will say so.
        return 0, 0


def _count(keys: list[Any], dask_scheduler: Any) -> tuple[int, int]:
    """Add up the scheduler's own tallies of groups of tasks, which is quick for any graph."""
    tasks = dask_scheduler.tasks
    groups = {tasks[key].group for key in keys if key in tasks}
    unseen = list(groups)
    while unseen:
        earlier = set(unseen.pop().dependencies) - groups
        groups |= earlier
        unseen += earlier
    total = sum(sum(group.states.values()) for group in groups)
    return total - sum(group.states[state] for group in groups for state in _TO_DO), total
