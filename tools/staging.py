"""Make a page ready for Quarto. Nothing is executed: the site shows the stored outputs."""

import ast
import re
from pathlib import Path
from typing import Any

import nbformat
import yaml

from tools import NBS
from tools.contents import address
from tools.links import link_names

_HEADING = re.compile(r"\s*# (?P<title>[^\n]+)\s*(?P<description>(?:^>[^\n]*\n?)*)", re.M)
_NBDEV_DIRECTIVE = re.compile(r"^#\| *(default_exp|exports|exporti|export|hide)\b *(.*)\n?", re.M)


def _with_front_matter(markdown: str, page: Path, note: str = "") -> str:
    "Turn the opening `# Title` and `> description` into Quarto's metadata."
    heading = _HEADING.match(markdown)
    if not heading:
        raise ValueError(f"{page} must open with '# Title' and '> one line'.")
    matter = {
        "title": heading["title"],
        "description": " ".join(re.sub("(?m)^>", "", heading["description"]).split()),
        "output-file": address(page).name,
    }
    header = yaml.safe_dump(matter, allow_unicode=True, width=1000)
    return f"---\n{header}---\n\n{note}\n\n{markdown[heading.end() :]}"


def _page_note(notebook: Any, module: str | None) -> str:
    notes = []
    if module:
        name = f"abakaliki.{module}".removesuffix(".__init__")
        notes.append(f"The cells with a blue edge are the source of `{name}`.")
    if any("$$" in cell.source for cell in notebook.cells if cell.cell_type == "markdown"):
        notes.append("Symbols are in the [table of notation](/notation.md#notation).")
    return f"::: page-note\n{' '.join(notes)}\n:::" if notes else ""


def _only_imports(source: str) -> bool:
    try:
        return all(isinstance(s, ast.Import | ast.ImportFrom) for s in ast.parse(source).body)
    except SyntaxError:  # a shell command or a magic
        return False


def _shown_source(source: str, exporting: bool) -> str | None:
    "A code cell with Quarto's directives in place of nbdev's; None if it is not for the reader."
    directives = {name for name, _ in _NBDEV_DIRECTIVE.findall(source)}
    code = _NBDEV_DIRECTIVE.sub("", source)
    if "hide" in directives or not code.strip():
        return None
    options = ["classes: exported"] if directives else []
    if exporting and _only_imports(code):
        summary = "The module's imports" if directives else "Imports for the examples"
        options += ["code-fold: true", f"code-summary: {summary}"]
    elif directives and "exports" not in directives:
        options += ["code-fold: true", "code-summary: Supporting code"]
    return "".join(f"#| {option}\n" for option in options) + code


def _without_scripts(output: Any) -> None:
    "Pass HTML as a raw block: for an HTML output Quarto loads require.js from another host."
    if html := output.get("data", {}).get("text/html"):
        html = re.sub(r"<style scoped>.*?</style>", "", html, flags=re.S)
        output["data"] = {"text/markdown": f"```{{=html}}\n{html}\n```"}


def _staged_notebook(page: Path, targets: dict[str, str]) -> str:
    notebook = nbformat.read(NBS / page, 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    module = dict(_NBDEV_DIRECTIVE.findall("\n".join(c.source for c in code))).get("default_exp")
    first = notebook.cells[0]
    first.source = _with_front_matter(first.source, page, _page_note(notebook, module))
    for cell in notebook.cells[1:]:
        if cell.cell_type == "markdown":
            cell.source = link_names(cell.source, page, targets)
    for cell in code:
        cell.source = _shown_source(cell.source, module is not None)
        for output in cell.outputs:
            if markdown := output.get("data", {}).get("text/markdown"):
                output["data"] = {"text/markdown": link_names(markdown, page, targets)}
            _without_scripts(output)
    notebook.cells = [cell for cell in notebook.cells if cell.source is not None]
    return str(nbformat.writes(notebook))


def staged(page: Path, targets: dict[str, str]) -> str:
    "The text of `page` as Quarto should see it."
    if page.suffix == ".ipynb":
        return _staged_notebook(page, targets)
    markdown = link_names((NBS / page).read_text("utf-8"), page, targets)
    # A heading that is a name keeps its capitals in its anchor, or `fit` and `Fit` would clash.
    markdown = re.sub(r"(?m)^#+ `([\w.]+)`$", r"\g<0> {#\1}", markdown)
    return _with_front_matter(markdown, page)
