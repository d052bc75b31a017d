"""Try the documentation's code, without paying many times for the same imports or the same fit."""

import hashlib
import multiprocessing
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nbformat
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

import abakaliki as ab
from abakaliki.plumbing.files import replacing_file


def sharing_fits(folder: Path) -> Callable[..., Any]:
    """`ab.fit`, which takes from `folder` a converged fit that another page made by the same call.

    A call that one page repeats is really made, so a page can still show that a seed repeats.
    """
    fit, asked = ab.fit, set()

    def shared(*arguments: Any, **options: Any) -> Any:
        path = folder / hashlib.sha256(pickle.dumps((arguments, options))).hexdigest()
        again = path in asked
        asked.add(path)
        if path.exists() and not again:
            return pickle.loads(path.read_bytes())
        result = fit(*arguments, **options)
        if options.get("seed") is not None and not result.warnings:
            with replacing_file(path) as draft:
                draft.write_bytes(pickle.dumps(result))
        return result

    return shared


class _Shell(InteractiveShell):
    "Renders each output in every format, as a kernel does, and notes every error that it shows."

    failed = False

    def enable_gui(self, gui: object = None) -> None:
        pass

    def showtraceback(self, *arguments: Any, **options: Any) -> None:
        self.failed = True  # an error while a table or figure is rendered does not fail its cell
        super().showtraceback(*arguments, **options)


def _run_cells(path: Path, fits: Path, log: Path) -> None:
    with log.open("wb") as output:
        for stream in (1, 2):
            os.dup2(output.fileno(), stream)
    os.chdir(path.parent)
    vars(ab)["fit"] = sharing_fits(fits)
    shell = _Shell.instance(config=Config(HistoryManager={"enabled": False}), colors="nocolor")
    shell.enable_matplotlib("inline")
    for cell in nbformat.read(path, 4).cells:
        if cell.cell_type == "code" and (not shell.run_cell(cell.source).success or shell.failed):
            sys.exit(f"This cell failed:\n{cell.source}")


def runs_cleanly(notebook: Path, fits: Path, log: Path, seconds: float = 1200) -> bool:
    "Run every cell in a new process, forked from one that has run nothing but `tools.warm`."
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tools.warm", __name__])
    process = context.Process(target=_run_cells, args=(notebook, fits, log))
    process.start()
    try:
        process.join(seconds)
        return process.exitcode == 0
    finally:
        process.kill()
