import inspect
from collections import Counter
from operator import attrgetter

import xsync
from xsync.overview.tasks import TASKS

LISTED = Counter(name for names in TASKS.values() for name in names)


def public_names():
    for name in xsync.__all__:
        if inspect.ismodule(found := getattr(xsync, name)):
            yield from (f"{name}.{inner}" for inner in found.__all__)
        else:
            yield name


def test_every_public_name_is_under_exactly_one_task():
    public = set(public_names())
    missing = sorted(public - set(LISTED))
    assert not missing, f"Add {missing} to the task that fits in xsync/overview/tasks.py."
    extra = sorted(LISTED - Counter(public))
    assert not extra, f"In xsync/overview/tasks.py, {extra} are listed twice or are not public."


def test_each_docstring_opens_with_one_sentence_on_a_line_of_its_own():
    for name in LISTED:
        summary = inspect.getdoc(attrgetter(name)(xsync)).split("\n\n")[0]
        advice = f"The reference shows the first line of {name}: say there what it gives."
        assert "\n" not in summary, advice
        assert summary.endswith("."), advice
