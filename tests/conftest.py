import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from playwright.sync_api import sync_playwright

from tools import ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of other people's outbreak files, which the repository does not hold."""
    folder = Path(os.environ.get("ABAKALIKI_TEST_DATA", ROOT / "../shared/data"))
    if not folder.is_dir():
        pytest.skip("no outside data: set ABAKALIKI_TEST_DATA to the folder that holds it")
    return folder


@pytest.fixture(scope="session")
def shared_fits(tmp_path_factory, worker_id):
    """A folder of the fits that notebooks and examples have made in this run, for all workers."""
    own = tmp_path_factory.getbasetemp()
    folder = (own if worker_id == "master" else own.parent) / "shared-fits"
    folder.mkdir(exist_ok=True)
    return folder


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="module")
def browser():
    names = ["chromium", "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    if not program:
        unavailable(f"none of {', '.join(names)} is on PATH")
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=flags)


def build_wheel(folder):
    "Build the wheel from a copy, in `folder`, of what it is made of."
    root = Path(__file__).parent.parent
    for name in ("abakaliki", "nbs/templates"):
        shutil.copytree(root / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    files = "setup.py", "settings.ini", "pyproject.toml", "MANIFEST.in", "README.md", "LICENSE"
    for name in files:
        shutil.copy(root / name, folder)
    subprocess.run([sys.executable, "-m", "build"], cwd=folder, check=True, capture_output=True)
    [wheel] = folder.glob("dist/*.whl")
    return wheel
