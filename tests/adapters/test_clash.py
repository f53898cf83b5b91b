"""highspy and ortools in versions that cannot share a process."""

import builtins
import sys
from importlib.metadata import version
from types import ModuleType

import pytest

from support import invoke, small_case, write_toml

EITHER_ORDER = pytest.mark.parametrize(("solver", "other"), [("highs", "ortools"), ("ortools", "highspy")])


@pytest.fixture
def run_with_failing_import(tmp_path, monkeypatch):
    def run(solver, error):
        real = builtins.__import__

        def failing(name, *arguments, **keywords):
            if name.startswith(f"cobre_{solver}._"):
                raise error
            return real(name, *arguments, **keywords)

        monkeypatch.setattr(builtins, "__import__", failing)
        write_toml(tmp_path / "case/case.toml", small_case())
        return invoke("run", tmp_path / "case", "--out", tmp_path / "out", "--solver", solver, "--rules", "lenient")

    return run


@EITHER_ORDER
def test_a_clash_names_both_versions_and_the_cure(solver, other, run_with_failing_import, monkeypatch):
    monkeypatch.setitem(sys.modules, other, ModuleType(other))
    done = run_with_failing_import(solver, ImportError("undefined symbol: _ZN5Highs"))
    [error] = [line for line in done.stderr.splitlines() if line.startswith("error:")]
    assert done.exit_code == 1
    assert f"highspy {version('highspy')}" in error and f"ortools {version('ortools')}" in error
    assert "pip install --upgrade" in error and "_ZN5Highs" not in done.stderr


@EITHER_ORDER
def test_a_library_that_fails_alone_is_no_clash(solver, other, run_with_failing_import, monkeypatch):
    monkeypatch.delitem(sys.modules, other, raising=False)
    assert "a broken file" in run_with_failing_import(solver, ImportError("a broken file")).stderr


@EITHER_ORDER
def test_a_missing_library_is_no_clash(solver, other, run_with_failing_import, monkeypatch):
    monkeypatch.setitem(sys.modules, other, ModuleType(other))
    assert "not installed" in run_with_failing_import(solver, ModuleNotFoundError("not installed")).stderr
