import os
from pathlib import Path

import pytest
from hypothesis import settings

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
