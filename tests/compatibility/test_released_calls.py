"""Every call that a release accepted still binds to the same parameters."""

import ast
import inspect
from functools import reduce
from pathlib import Path

import pytest

import xsync

FILES = sorted(Path(__file__).parent.glob("signatures-release-*.txt"))
LINES = [line for file in FILES for line in file.read_text("utf-8").splitlines()]
#: Released defaults that gave wrong results, and so were changed.
CORRECTED = {("bootstrap", "method")}


def parameters(line):
    """Return the positional names, and every name's default as text, or None."""
    arguments = ast.parse(f"def f{line[line.index('(') :]}: pass").body[0].args
    positional = [a.arg for a in arguments.posonlyargs + arguments.args]
    defaults = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults
    names = positional + [a.arg for a in arguments.kwonlyargs]
    texts = [value and ast.unparse(value) for value in defaults + arguments.kw_defaults]
    return positional, dict(zip(names, texts, strict=True)), bool(arguments.kwarg)


@pytest.mark.parametrize("line", LINES, ids=lambda line: line.split("(")[0])
def test_released_calls_still_bind(line):
    name = line.split("(")[0]
    today = inspect.signature(reduce(getattr, name.split("."), xsync)).parameters.values()
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in today])
    positional, defaults, open_ended = parameters(line)
    positional_now, defaults_now, open_ended_now = parameters(str(bare))
    assert positional_now[: len(positional)] == positional
    assert set(defaults) <= set(defaults_now)
    assert open_ended_now >= open_ended
    for parameter, default in defaults_now.items():
        if parameter not in defaults:
            assert default is not None, f"{parameter} is new and has no default"
        elif defaults[parameter] is not None and (name, parameter) not in CORRECTED:
            assert default == defaults[parameter]
