"""The repository keeps its shape: fresh exports, layered imports and tidy notebooks."""

import ast
import re
import shutil
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import nbformat
import pytest
from nbdev.clean import nbdev_clean
from nbformat.v4 import new_output

import abakaliki
from tools import NBS, ROOT
from tools.contents import ALIASES, address, fill_sidebar, pages, site_settings
from tools.derived import derived_files
from tools.links import link_names, link_targets
from tools.rerun import COMPILING, lasting_outputs, notebooks
from tools.staging import staged

LAYERS = [
    {"plumbing"},
    {"study"},
    {"model"},
    {"sampler", "simulation"},
    {"analysis"},
    {"results"},
    {"prediction"},
    {"plots"},
    {"scenarios", "report", "evidence", "paper"},
    {"cli"},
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


def import_graph(modules):
    "The modules that each imports, in a function or at its top. A public name counts as its home."
    dotted = {n: n.removesuffix(".py").removesuffix("/__init__").replace("/", ".") for n in modules}
    known = set(dotted.values())

    def home(name):
        if public := abakaliki._HOME_OF.get(name.removeprefix("abakaliki.")):
            return f"abakaliki.{public}"
        return name if name in known else name.rpartition(".")[0]

    return {
        dotted[name]: {home(each) for each in imported_by(name, source)} & known
        for name, source in modules.items()
    }


def imports_against_the_layers(modules):
    height = {folder: level for level, folders in enumerate(LAYERS) for folder in folders}
    # The package itself offers every public name, so only the commands may import it.
    height |= {"": height["cli"] - 0.5, "_modidx": 0, "__main__": len(LAYERS)}
    for module, imports in import_graph(modules).items():
        for imported in imports:
            own, other = (f"{name}.".split(".")[1] for name in (module, imported))
            if own != other and height[own] <= height[other]:
                yield module, imported


def import_cycle(modules):
    try:
        TopologicalSorter(import_graph(modules)).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def with_line(module, line):
    "The package's sources, with `line` added to one module."
    modules = modules_in(ROOT)
    modules[f"abakaliki/{module}.py"] += f"\n{line}\n"
    return modules


def test_imports_run_down_the_layers():
    assert not list(imports_against_the_layers(modules_in(ROOT)))


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("sampler/draws", "from ..results.fit import Fit"),
        ("sampler/draws", "from .. import simulation"),
        ("plumbing/files", "def late():\n    from abakaliki import Study"),
        ("report/page", "from ..scenarios.job import Job"),
        ("report/page", "from abakaliki import run_scenarios"),
        ("paper/profiles", "import abakaliki as ab"),
        ("scenarios/job", "from ..cli.main import main"),
    ],
)
def test_an_import_up_or_across_the_layers_is_caught(module, line):
    assert list(imports_against_the_layers(with_line(module, line)))


def test_no_modules_import_each_other_in_a_cycle():
    assert import_cycle(modules_in(ROOT)) == []


@pytest.mark.parametrize(
    "line",
    [
        "from .folders import files_in",
        "def late():\n    from . import folders",
        "if TYPE_CHECKING:\n    import abakaliki.plumbing.folders",
    ],
)
def test_a_cycle_is_caught(line):
    assert "abakaliki.plumbing.folders" in import_cycle(with_line("plumbing/errors", line))


def test_a_published_address_leads_to_the_page_that_moved():
    at = {address(page).with_suffix("").as_posix(): page for page in pages()}
    for present, published in ALIASES.items():
        assert published not in at and f"/{published}.html" in staged(at[present], {})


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
    notice = "Compiling for this machine: up to about a minute, once.\n"
    assert notice.strip() in (ROOT / "abakaliki/model/compiling.py").read_text("utf-8")
    compiled = lasting_outputs([before, new_output("stream", name="stderr", text=notice), after])
    assert compiled == [new_output("stream", name="stdout", text="a\nb\n")]
