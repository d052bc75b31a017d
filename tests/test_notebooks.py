"""Every notebook runs from top to bottom, in a process of its own."""

from types import SimpleNamespace

import nbformat
import pytest

import abakaliki as ab
from tools import NBS, ROOT
from tools.contents import pages
from tools.trying import runs_cleanly, sharing_fits

NOTEBOOKS = [NBS / page for page in pages() if page.suffix == ".ipynb"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_the_notebook_runs(path, shared_fits, tmp_path):
    log = tmp_path / "log"
    if not runs_cleanly(path, shared_fits, log):
        pytest.fail(log.read_text(errors="replace")[-6000:], pytrace=False)


@pytest.fixture
def runs(tmp_path):
    def run(*cells, **options):
        notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
        nbformat.write(notebook, tmp_path / "a.ipynb")
        return runs_cleanly(tmp_path / "a.ipynb", tmp_path, tmp_path / "log", **options)

    return run


@pytest.mark.parametrize(
    "cell",
    [
        "assert 1 == 2",
        "1 +",
        "%%bash\nfalse",
        "raise SystemExit(0)",
        "class Table:\n    def _repr_html_(self): 1 / 0\nTable()",
        "import matplotlib.pyplot as plt\nplt.title(r'$\\nonsense$');",
    ],
)
def test_a_cell_that_fails_or_cannot_be_shown_fails_its_notebook(runs, cell):
    assert not runs(cell, "1")


def test_a_notebook_leaves_nothing_to_the_next(runs):
    assert runs("import numpy\nnumpy.left = left = 1", "assert left")
    assert runs("import numpy\nassert not hasattr(numpy, 'left') and 'left' not in dir()")


def test_a_fit_is_shared_only_for_the_same_call_from_another_page(tmp_path, monkeypatch):
    made = []

    def fit(study, *, seed):
        made.append(seed)
        return SimpleNamespace(warnings=["too short"] * (seed == 3))

    monkeypatch.setitem(vars(ab), "fit", fit)
    for seeds in ([1, 3, None], [1, 2, 3, None, 1]):
        page = sharing_fits(tmp_path)
        for seed in seeds:
            page("a study", seed=seed)
    sharing_fits(tmp_path)("another study", seed=2)
    assert made == [1, 3, None, 2, 3, None, 1, 2]
