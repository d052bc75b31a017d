"""Run notebooks in place, each in a new kernel, and keep only what the next run would repeat."""

import os
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nbformat
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbdev.clean import nbdev_clean

from tools import NBS
from tools.contents import pages

# Whether this is printed depends on what the machine has compiled before.
COMPILING = re.compile(r"^Compiling for this machine.*\n?", re.M)
# ArviZ 0.23 warns of its next version on the first import of each day.
ENVIRONMENT = os.environ | {"PYTHONWARNINGS": "ignore::FutureWarning:arviz"}


def lasting_outputs(outputs: list[Any]) -> list[Any]:
    "A cell's outputs without the notice of compilation, and with its printing in whole pieces."
    kept: list[Any] = []
    for output in outputs:
        if output["output_type"] != "stream":
            kept.append(output)
        elif text := COMPILING.sub("", output["text"]):
            if kept and kept[-1].get("name") == output["name"]:
                kept[-1]["text"] += text
            else:
                kept.append(nbformat.v4.new_output("stream", name=output["name"], text=text))
    return kept


def rerun(path: Path) -> None:
    "Replace the outputs of one notebook. If a cell fails, the file stays as it was."
    notebook = nbformat.read(path, 4)
    folder = {"metadata": {"path": str(path.parent)}}
    with TemporaryDirectory() as sockets:
        kernel = AsyncKernelManager(kernel_name="python3", transport="ipc", ip=f"{sockets}/kernel")
        options = {"record_timing": False, "coalesce_streams": True, "resources": folder}
        NotebookClient(notebook, km=kernel, **options).execute(cleanup_kc=True, env=ENVIRONMENT)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = lasting_outputs(cell.outputs)
    nbformat.write(notebook, path)
    nbdev_clean.__wrapped__(fname=str(path))


def notebooks() -> list[Path]:
    "All but the templates, which ship without outputs. The front page quotes others, so is last."
    found = [p for p in pages() if p.suffix == ".ipynb" and p.parts[0] != "templates"]
    return [NBS / page for page in sorted(found, key=lambda page: page.name == "index.ipynb")]


if __name__ == "__main__":
    for notebook_path in [Path(name) for name in sys.argv[1:]] or notebooks():
        print(notebook_path, flush=True)
        rerun(notebook_path)
