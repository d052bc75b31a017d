"""Write the committed files that are made from others: the README and the Python reference."""

from pathlib import Path

from tools.readme import readme_files
from tools.reference import PAGE, reference_text


def derived_files() -> dict[Path, bytes]:
    "What each of them should hold."
    return readme_files() | {PAGE: reference_text().encode()}


if __name__ == "__main__":
    for path, content in derived_files().items():
        path.write_bytes(content)
