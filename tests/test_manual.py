"""The manual names every key, and its notebooks can leave the repository."""

import ast
import re
import sys
from pathlib import Path
from zipfile import ZipFile

import nbformat
import pytest

import abakaliki as ab
from abakaliki.study import documents, settings
from abakaliki.study.parameters import FAMILIES
from tools import NBS
from tools.contents import pages
from tools.search import definitions, with_anchors
from tools.sources import source_note, write_downloads

GUIDES = [page for page in pages() if page.parts[0] in ("tutorials", "howto")]


def test_every_key_that_a_study_may_have_is_defined(monkeypatch):
    accepted = {("parameters", family) for family in FAMILIES}

    def noting(table, known=None):
        accepted.update((*table.path[:1], key) for key in known or ())
        return documents.entries(table, known)

    monkeypatch.setattr(settings, "entries", noting)
    tables = ["imports", "observed", "superspreading", "clusters", "reporting", "periods.p"]
    with pytest.raises(ab.InputError):
        ab.load_study("abakaliki", changes={f"{table}.typo": 1 for table in tables})
    assert ("clusters", "outside_rate") in accepted and ("layers", "size_exponent") in accepted
    names = [each.name.split(".") for each in definitions()]
    defined = {(name[0], name[-1]) if name[1:] else (name[0],) for name in names}
    # These stand inside the entries of reporting.by.COLUMN and isolation.delay.
    told = {("reporting", "by")}
    told |= {("isolation", key) for key in ("mean", "sd", "shape", "family", "label")}
    assert accepted - defined - told == set()


def test_only_the_first_column_of_a_table_of_keys_gets_anchors():
    table = "| key | meaning |\n| --- | --- |\n| `a.b`, `c` | like `c` |\n"
    assert "| [`a.b`]{#key-a.b}, [`c`]{#key-c} | like `c` |" in with_anchors(table)
    assert with_anchors(other := table.replace("key", "change")) == other


@pytest.mark.parametrize("page", GUIDES, ids=str)
def test_a_guide_needs_only_the_installed_package_and_its_public_names(page):
    allowed = {"abakaliki", "numpy", "scipy", "pandas", "matplotlib", "seaborn", "IPython"}
    cells = [cell.source for cell in nbformat.read(NBS / page, 4).cells if cell.cell_type == "code"]
    for node in ast.walk(ast.parse("\n".join(cell for cell in cells if cell[:2] != "%%"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            module = getattr(node, "module", None) or node.names[0].name
            assert module.partition(".")[0] in allowed | sys.stdlib_module_names
            assert not module.startswith("abakaliki.")
        elif isinstance(node, ast.Attribute):
            assert not re.match("_[a-z]", node.attr)
            if getattr(node.value, "id", "") == "ab":
                assert node.attr in ab._HOME_OF


def test_a_download_holds_the_files_that_its_notebook_reads(tmp_path):
    write_downloads(tmp_path)
    with ZipFile(tmp_path / "notebooks/paper/01_parameters.zip") as archive:
        assert archive.namelist() == ["01_parameters.ipynb", "published_table4.csv"]


def test_the_repository_is_named_only_where_it_is_known(monkeypatch, tmp_path):
    monkeypatch.setattr("tools.sources.ROOT", tmp_path)
    (tmp_path / "settings.ini").write_text("[DEFAULT]\nrepository =")
    monkeypatch.setenv("GITHUB_SERVER_URL", "https://example.org")
    monkeypatch.setenv("GITHUB_REPOSITORY", "team/project")
    note = source_note(Path("course.md"))
    assert "https://example.org/team/project/blob/HEAD/nbs/course.md" in note
    assert "`git clone https://example.org/team/project`" in note
    monkeypatch.delenv("GITHUB_REPOSITORY")
    assert "http" not in source_note(Path("course.md"))
    (tmp_path / "settings.ini").write_text("[DEFAULT]\nrepository = https://example.org/a/b.git")
    assert "https://example.org/a/b/blob/" in source_note(Path("course.md"))
