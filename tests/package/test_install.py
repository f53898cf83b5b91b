"""The distribution, built and installed as a stranger would. These tests need uv and a package index."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from functools import cache
from pathlib import Path

import pytest

pytestmark = pytest.mark.package

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted(path.parent for path in (ROOT / "plugins").glob("*/pyproject.toml"))
UV = shutil.which("uv", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
CLEAN = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "PYTEST", "VIRTUAL_ENV"))}
NAMESAKE = "cobre-python==0.18.0"


def call(*command, cwd=None, status=0):
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=CLEAN, capture_output=True, text=True, timeout=600)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def lacking(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


def interpreter(version):
    """One that uv can see, or else one of pyenv's that is not selected."""
    found = subprocess.run([UV, "python", "find", "--system", "--no-project", version], capture_output=True, text=True)
    if found.returncode == 0:
        return found.stdout.strip()
    if shutil.which("pyenv"):
        for python in Path(call("pyenv", "root").stdout.strip()).glob(f"versions/{version}.*/bin/python"):
            return python
    return lacking(f"Python {version}")


class Environment:
    def __init__(self, folder, version):
        call(UV, "venv", "--no-project", "--python", interpreter(version), folder)
        self.bin = folder / ("Scripts" if os.name == "nt" else "bin")

    def pip(self, verb, *arguments):
        return call(UV, "pip", verb, "--python", self.bin.parent, *arguments)

    def run(self, program, *arguments, **options):
        return call(self.bin / program, *arguments, **options)

    def solves_the_example(self, folder, *flags):
        folder.mkdir(exist_ok=True)
        self.run("cobre", "init", "case", cwd=folder)
        done = self.run("cobre", "run", "case", "--out", "out", "--workers", 1, "--format", "json", *flags, cwd=folder)
        summary = json.loads(done.stdout)
        assert summary["lower_bound"] == pytest.approx(summary["simulated_cost"])
        assert summary["lower_bound"] > 0
        return summary


@pytest.fixture(scope="session")
def sources(tmp_path_factory):
    if UV is None:
        lacking("uv")
    folder = tmp_path_factory.mktemp("dist")
    call(UV, "build", "--python", sys.executable, "--out-dir", folder, ROOT)
    [wheel], [sdist] = folder.glob("*.whl"), folder.glob("*.tar.gz")
    return {"wheel": wheel, "sdist": sdist, "git": f"git+{ROOT.as_uri()}"}


@pytest.fixture(scope="session")
def environments(sources, tmp_path_factory):
    return cache(lambda version: Environment(tmp_path_factory.mktemp("venv"), version))


@pytest.fixture
def bare(environments):
    """Gives an environment with nothing of ours. The libraries stay from test to test: compiling them is slow."""

    def emptied(version):
        environment = environments(version)
        installed = [entry["name"] for entry in json.loads(environment.pip("list", "--format", "json").stdout)]
        if ours := [name for name in installed if name.startswith("cobre")]:
            environment.pip("uninstall", *ours)
        return environment

    return emptied


def test_the_wheel_holds_typed_packages_and_nothing_else(sources):
    with zipfile.ZipFile(sources["wheel"]) as wheel:
        files = wheel.namelist()
    top = {name.partition("/")[0] for name in files if ".dist-info/" not in name}
    assert top == {
        "cobre",
        "cobre_hydrothermal",
        "cobre_rules",
        "cobre_folders",
        "cobre_risk",
        "cobre_highs",
        "cobre_ortools",
    }
    assert {f"{package}/py.typed" for package in top} <= set(files)


@pytest.mark.parametrize("source", ["wheel", "sdist", "git"])
@pytest.mark.parametrize("version", ["3.11", "3.12"])
def test_it_runs_from_an_empty_folder(bare, sources, tmp_path, version, source):
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    environment = bare(version)
    environment.pip("install", sources[source])
    environment.solves_the_example(tmp_path)


def test_the_example_plugins_and_the_scaffold_work_beside_the_wheel(bare, sources, tmp_path):
    environment = bare("3.11")
    environment.pip("install", sources["wheel"], "pytest")
    plain = environment.solves_the_example(tmp_path / "plain")
    environment.run("cobre", "init", "floods", "--example", "plugin", cwd=tmp_path)
    environment.pip("install", *EXAMPLES, "--editable", tmp_path / "floods")

    listed = json.loads(environment.run("cobre", "plugins", "--format", "json", cwd=tmp_path).stdout)
    origins = {entry["origin"] for entries in listed.values() for entry in entries}
    assert origins >= {"cobre_floods", *(f"cobre_{example.name.replace('-', '_')}" for example in EXAMPLES)}
    extended = environment.solves_the_example(tmp_path / "extended", "--solver", "scipy")
    assert extended["lower_bound"] == pytest.approx(plain["lower_bound"])

    for example in [*EXAMPLES, tmp_path / "floods"]:  # away from their sources, so that the installed ones are tested
        shutil.copytree(example / "tests", tmp_path / "suite", dirs_exist_ok=True, ignore=lambda *_: ["__pycache__"])
    environment.run("pytest", cwd=tmp_path / "suite")


def test_the_lowest_versions_of_the_dependencies_work(sources, tmp_path):
    # Our dependencies count as direct only when they come from pyproject.toml.
    environment = Environment(tmp_path / "venv", "3.11")
    environment.pip("install", "--resolution", "lowest-direct", "--requirement", ROOT / "pyproject.toml")
    environment.pip("install", "--no-deps", sources["wheel"])
    highs, glop = (environment.solves_the_example(tmp_path / name, "--solver", name) for name in ("highs", "ortools"))
    assert highs["lower_bound"] == pytest.approx(glop["lower_bound"])
    for command in (
        "--help",
        "run --help",
        "schema",
        "init river --example river",
        "convert river converted",
        "run converted --out out --iterations 3 --scenarios 8 --workers 2 --csv",
        "report out",
    ):
        environment.run("cobre", *command.split(), cwd=tmp_path)


@pytest.mark.parametrize("ours_last", [True, False])
def test_sharing_an_environment_with_cobre_python_is_detected(bare, sources, tmp_path, ours_last):
    environment = bare("3.12")
    for distribution in [sources["wheel"], NAMESAKE][:: -1 if ours_last else 1]:
        environment.pip("install", distribution)
    said = environment.run("cobre", "plugins", cwd=tmp_path, status=0 if ours_last else 1).stderr
    assert "both installed" in said
    assert "pip uninstall cobre-python cobre-penalties" in said
    assert "Traceback" not in said

    environment.pip("uninstall", "cobre-python")
    assert "__init__.py is gone" in environment.run("cobre", "plugins", cwd=tmp_path, status=1).stderr
    environment.pip("uninstall", "cobre-penalties")
    environment.pip("install", sources["wheel"])
    assert environment.run("cobre", "plugins", cwd=tmp_path).stderr == ""
