"""The product as strangers get it: built, and installed away from the checkout.

Nothing is downloaded. Each environment borrows the running one's libraries, but not its project.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHIPPED = ("pyproject.toml", "README.md", "LICENSE", "pypsa_storage_ext", "plugins", "networks")
LITTER = shutil.ignore_patterns("__pycache__", "*.egg-info", ".*_cache")
FORTNIGHT = ("--set", "end=2021-01-15", "--set", "variants={}")

pytestmark = pytest.mark.slow


class Environment:
    def __init__(self, folder):
        self.folder = folder
        venv.create(folder / "venv", symlinks=os.name != "nt")
        paths = sysconfig.get_paths("venv", vars={"base": folder / "venv"})
        self.scripts = Path(paths["scripts"])
        # Links, since a path to the whole folder would bring the project's entry points too.
        (borrowed := folder / "borrowed").mkdir()
        for each in Path(sysconfig.get_path("purelib")).iterdir():
            if "pypsa_storage" not in each.name:
                (borrowed / each.name).symlink_to(each)
        Path(paths["purelib"], "borrowed.pth").write_text(str(borrowed))

    def run(self, program, *arguments, **variables):
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHONPATH", "PYTEST"))}
        done = subprocess.run(
            [self.scripts / program, *arguments],
            cwd=self.folder,
            # These copies compile their kernels anew, and run too little for optimising to pay.
            env=kept | {"NUMBA_OPT": "0"} | variables,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def install(self, *what):
        offline = ("--no-index", "--no-build-isolation")
        self.run("python", "-m", "pip", "install", "--no-compile", *offline, *what)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for name in SHIPPED:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=LITTER)
        else:
            shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def installed(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("user")
    # By way of the source archive, so that a file which it lacks is missed here too.
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source]
    subprocess.run(build, check=True, cwd=folder, timeout=600)
    environment = Environment(folder)
    environment.install(*folder.glob("*.whl"))
    return environment


def shipped_files(environment):
    site = next((environment.folder / "venv").rglob("pypsa_storage_ext")).parent
    found = (each.relative_to(site) for each in site.glob("pypsa_storage_*/**/*") if each.is_file())
    return {
        each for each in found if "__pycache__" not in each.parts and "-info" not in each.parts[0]
    }


def source_files(source):
    return {
        Path(
            name if name.startswith("pypsa") else f"pypsa_storage_{name}",
            each.relative_to(source / name),
        )
        for name in SHIPPED
        for each in (source / name).rglob("*")
        if each.is_file()
    }


def lend_compiled_kernels(environment):
    """Numba takes a cached kernel if its source has the same size and time."""
    package = next((environment.folder / "venv").rglob("pypsa_storage_ext"))
    for cache in (ROOT / package.name).rglob("__pycache__"):
        there = package / cache.parent.relative_to(ROOT / package.name)
        for index in cache.glob("*.nbi"):
            module = index.name.partition(".")[0] + ".py"
            if (there / module).exists():
                shutil.copystat(cache.parent / module, there / module)
        shutil.copytree(
            cache, there / cache.name, ignore=shutil.ignore_patterns("*.pyc"), dirs_exist_ok=True
        )


def test_the_wheel_holds_every_file_and_runs_a_case(installed, source):
    assert source_files(source) - shipped_files(installed) == set()
    where = installed.run("python", "-c", "import pypsa_storage_ext as p; print(p.__file__)")
    assert Path(where).is_relative_to(installed.folder / "venv")

    said = installed.run("pypsa-storage", "run", "belgium-quarry", *FORTNIGHT, "--out", "out")
    assert "synthetic" in said
    assert json.loads((installed.folder / "out" / "summary.json").read_text())["format"] == 1
    assert "Belgian quarry" in (installed.folder / "out" / "report.html").read_text("utf-8")


def test_a_new_plugin_and_the_tutorial_install_pass_their_tests_and_run(installed):
    installed.run("pypsa-storage", "new-plugin", "liquid-air")
    shutil.copytree(ROOT / "examples" / "mine-shaft", installed.folder / "shaft", ignore=LITTER)
    shutil.copytree(ROOT / "examples" / "carnot", installed.folder / "carnot", ignore=LITTER)
    installed.install("./liquid-air", "./shaft", "./carnot")
    lend_compiled_kernels(installed)

    tests = ("--import-mode=importlib", "liquid-air/tests", "shaft/tests", "carnot/tests")
    outcome = installed.run("python", "-m", "pytest", "-q", *tests).splitlines()[-1]
    assert "passed" in outcome and " 1 skipped" in outcome  # Only linopy solves the Carnot battery.
    assert "A replay through the true physics confirms that" in installed.run(
        "pypsa-storage", "run", "carnot-demo", "--set", "end=2021-01-03"
    )
    listed = set(installed.run("pypsa-storage", "list").split())
    assert {"liquid_air", "liquid-air-demo", "mine_shaft", "mine-shaft-demo"} <= listed

    both = ("--set", "assets.shaft.concept=mine_shaft", "--json")
    summary = json.loads(
        installed.run("pypsa-storage", "run", "liquid-air-demo", *FORTNIGHT, *both)
    )
    assert summary["assets"] == {
        "plant": {"p_nom": 1, "e_nom": 4},
        "shaft": {"weights": 40, "hoists": 1},
    }
    assert summary["replayed_profit"] == pytest.approx(summary["profit"], rel=0.005)


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_an_install_from_a_git_url_runs_a_case(source, tmp_path):
    repository = shutil.copytree(source, tmp_path / "repository", ignore=LITTER)
    shutil.copy(ROOT / ".gitignore", repository)
    alone = {k: v for k, v in os.environ.items() if not k.startswith("GIT_")}
    settings = ("-c", "user.name=test", "-c", "user.email=test@example.org")
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "All"]):
        subprocess.run(["git", *settings, *command], cwd=repository, env=alone, check=True)
    (tmp_path / "user").mkdir()
    environment = Environment(tmp_path / "user")
    environment.install(f"git+{repository.as_uri()}")

    assert source_files(source) - shipped_files(environment) == set()
    quick = ("--set", "end=2021-01-03", "--set", "variants={}", "--set", "engine=linopy", "--json")
    said = environment.run("pypsa-storage", "run", "belgium-quarry", *quick, NUMBA_DISABLE_JIT="1")
    assert set(json.loads(said)["assets"]["quarry"]) == {"blocks", "machines"}
