import numba
import pytest

from xsync.kernels import compiler


@pytest.fixture
def new_session(tmp_path, monkeypatch):
    """Return what defines a kernel anew and forgets the notice, as a new process would."""
    (source := tmp_path / "kernel.py").write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.setattr(compiler._NOTICE, "given", False)

    def define(module=compiler.__name__):
        compiler._NOTICE.given, found = False, {"__name__": module}
        exec(compile(source.read_text(), source, "exec"), found)
        return compiler.compiled(found["double"])

    return define


def test_compiling_is_announced_once_and_loading_from_the_cache_never(watch, new_session):
    terminal, double = watch(), new_session()
    assert (double(1), double(1.5)) == (2, 3.0)
    (line,) = terminal.lines
    assert "compiling" in line
    assert "only once" in line
    terminal, double = watch(), new_session()
    assert double(1) == 2
    assert double.stats.cache_hits
    assert terminal.getvalue() == ""


def test_without_a_cache_the_notice_says_how_to_get_one(watch, new_session):
    terminal = watch()
    numba.njit(new_session().py_func)(1)
    assert "NUMBA_CACHE_DIR" in terminal.getvalue()


@pytest.mark.parametrize("case", ["pipe", "off", "another library"])
def test_compiling_is_silent(watch, new_session, monkeypatch, case):
    terminal = watch()
    terminal.isatty = lambda: case != "pipe"
    monkeypatch.setenv("XSYNC_PROGRESS", str(case != "off"))
    double = new_session(__name__) if case == "another library" else new_session()
    assert double(1) == 2
    assert double.stats.cache_misses
    assert terminal.getvalue() == ""
