"""The README, from the front page: its prose, its example and its stored outputs."""

import base64
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat

from tools import NBS, ROOT
from tools.staging import cell_options

FIGURE = NBS / "assets/front.png"
NOTICE = "<!-- `make export` writes this file from nbs/index.ipynb. Edit that. -->"


def _blocks(cell: Any) -> Iterator[str]:
    if cell.cell_type == "markdown":
        yield cell.source
    elif not cell.source.startswith("#|"):
        yield f"```python\n{cell.source}\n```"
    for output in cell.get("outputs", []):
        if "image/png" in output["data"]:
            options = cell_options(cell.source)
            yield f"![{options['fig-alt']}]({FIGURE.relative_to(NBS).as_posix()})"
            yield f"*{options['fig-cap']}*"
        else:
            yield output["data"]["text/markdown"]


def readme_files() -> dict[Path, bytes]:
    "What the README and its one figure should hold."
    cells = nbformat.read(NBS / "index.ipynb", 4).cells
    text = "\n\n".join(block.strip() for cell in cells for block in _blocks(cell))
    text = re.sub(r"\]\((?!https?:|#)", "](nbs/", text)
    outputs = [output["data"] for cell in cells for output in cell.get("outputs", [])]
    (figure,) = [data["image/png"] for data in outputs if "image/png" in data]
    return {ROOT / "README.md": f"{text}\n\n{NOTICE}\n".encode(), FIGURE: base64.b64decode(figure)}
