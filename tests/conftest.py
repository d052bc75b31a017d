import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings
from playwright.sync_api import sync_playwright

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def outside_data():
    """The folder of other people's outbreak files, which the repository does not hold."""
    folder = Path(os.environ.get("ABAKALIKI_TEST_DATA", ROOT / "../shared/data"))
    if not folder.is_dir():
        pytest.skip("no outside data: set ABAKALIKI_TEST_DATA to the folder that holds it")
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
