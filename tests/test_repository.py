"""The repository keeps its shape: fresh exports, layered imports and tidy notebooks."""

import ast
import re
import shutil
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import nbformat
import pytest
from nbdev.clean import nbdev_clean
from nbformat.v4 import new_output

from tools import NBS, ROOT
from tools.contents import address, fill_sidebar, pages, site_settings
from tools.derived import derived_files
from tools.links import link_names, link_targets
from tools.rerun import COMPILING, lasting_outputs, notebooks

LAYERS = [
    {"plumbing"},
    {"study"},
    {"model"},
    {"sampler", "simulation"},
    {"analysis"},
    {"results"},
    {"prediction"},
    {"plots"},
    {"cli", "scenarios", "report", "evidence", "paper"},
]
NOTEBOOKS = [page for page in pages() if page.suffix == ".ipynb"]
every_notebook = pytest.mark.parametrize("page", NOTEBOOKS, ids=str)


def modules_in(folder):
    found = (folder / "abakaliki").rglob("*.py")
    return {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in found}


def test_exports_are_current(tmp_path):
    shutil.copytree(NBS, tmp_path / "nbs", ignore=shutil.ignore_patterns(".*"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    subprocess.run([Path(sys.executable).with_name("nbdev-export")], cwd=tmp_path, check=True)
    fresh, committed = modules_in(tmp_path), modules_in(ROOT)
    stale = [name for name in fresh | committed if fresh.get(name) != committed.get(name)]
    assert not stale, "run `make export`, and delete any module that has no notebook"


def test_the_readme_and_the_reference_are_current():
    stale = [path.name for path, fresh in derived_files().items() if path.read_bytes() != fresh]
    assert not stale, "run `make export`"


def imported_by(name, source):
    package = name.rpartition("/")[0].replace("/", ".")
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def imports_against_the_layers(modules):
    height = {folder: level for level, folders in enumerate(LAYERS) for folder in folders}
    top = len(LAYERS) - 1
    for name, source in modules.items():
        own = name.split("/")[1]
        for imported in imported_by(name, source):
            package, other, *_ = f"{imported}.".split(".")
            # The public names, and the modules beside them, stand at the top.
            level = top if own.endswith(".py") else height[own]
            if package == "abakaliki" and other != own and top > level <= height.get(other, top):
                yield name, imported


def test_imports_run_down_the_layers():
    assert not list(imports_against_the_layers(modules_in(ROOT)))


@pytest.mark.parametrize(
    "line", ["from ..results.fit import Fit", "from .. import simulation", "import abakaliki as ab"]
)
def test_an_import_up_or_across_the_layers_is_caught(line):
    assert list(imports_against_the_layers({"abakaliki/sampler/sweep.py": line}))


def test_every_page_is_in_the_sidebar_and_has_its_own_address():
    sidebar = str(site_settings()["website"]["sidebar"])
    assert [page for page in pages() if sidebar.count(f"'{page.as_posix()}'") != 1] == []
    assert len({address(page) for page in pages()}) == len(pages())


def test_a_page_stands_at_its_first_match_and_others_are_left_over():
    unplaced = [Path("a/1.md"), Path("a/2.md"), Path("b/1.md")]
    filled = fill_sidebar(["a/2.md", {"auto": "a/*"}], unplaced)
    assert filled == [{"href": "a/2.md"}, {"href": "a/1.md"}]
    assert unplaced == [Path("b/1.md")]


def test_links_between_pages_lead_somewhere():
    broken = []
    for page in pages():
        for target in re.findall(r"\]\(([^:)#\s]+\.(?:ipynb|md))", (NBS / page).read_text("utf-8")):
            if not (NBS / page.parent / target).exists():
                broken.append(f"{page}: {target}")
    assert not broken


def test_names_link_to_their_entries_but_not_inside_code_or_links():
    page, targets = Path("paper/x.ipynb"), link_targets()
    linked = link_names("Call `ab.fit()`.", page, targets)
    assert linked == "Call [`ab.fit()`](../reference/python.md#fit)."
    left_alone = "# `ab.fit`\n[`ab.fit`](x.md) `fit`\n```\n`ab.fit`\n```"
    assert link_names(left_alone, page, targets) == left_alone


def test_a_column_in_the_reference_is_not_linked_to_a_function_of_its_name():
    targets, columns = link_targets(), "`secondary_cases` and `infectious_until`"
    for page in (Path("reference/python.md"), Path("reference/saved_fit.ipynb")):
        linked = link_names(f"{columns} of `load_fit`", page, targets)
        assert linked == f"{columns} of [`load_fit`](python.md#load_fit)"
    assert "(model/03_histories.ipynb)" in link_names(columns, Path("notation.md"), targets)


@every_notebook
def test_a_notebook_is_clean_and_small(page, tmp_path):
    copy = shutil.copy(NBS / page, tmp_path)
    nbdev_clean.__wrapped__(fname=str(copy))
    assert nbformat.read(copy, 4) == nbformat.read(NBS / page, 4), "run `make rerun` on it"
    assert (NBS / page).stat().st_size < 500 * 1024


@every_notebook
def test_outputs_are_those_of_any_machine_and_figures_are_described(page):
    for cell in nbformat.read(NBS / page, 4).cells:
        for output in cell.get("outputs", []):
            assert output.output_type != "error"
            if "image/png" in output.get("data", {}):
                assert all(f"| {key}:" in cell.source for key in ("label", "fig-cap", "fig-alt"))
            else:
                text = output.get("text") or "\n".join(map(str, output.data.values()))
                assert not COMPILING.search(text)
                assert not re.search(
                    r" at 0x[0-9a-f]+|(?<![\w.])/(tmp|root|Users)/|site-packages", text
                )


@pytest.mark.parametrize("path", notebooks(), ids=lambda path: str(path.relative_to(NBS)))
def test_a_notebook_is_committed_with_its_outputs(path):
    for cell in nbformat.read(path, 4).cells:
        shows_something = re.search(r"(?m)^(#\| fig-cap|(print|display|Markdown)\()", cell.source)
        if cell.cell_type == "code" and shows_something:
            assert cell.outputs, "run `make rerun` on it"


def test_stored_outputs_do_not_depend_on_compilation():
    before, after = (new_output("stream", name="stdout", text=text) for text in ("a\n", "b\n"))
    notice = "Compiling for this machine: about a minute, once.\n"
    assert notice.strip() in (ROOT / "abakaliki/model/compiling.py").read_text("utf-8")
    compiled = lasting_outputs([before, new_output("stream", name="stderr", text=notice), after])
    assert compiled == [new_output("stream", name="stdout", text="a\nb\n")]
