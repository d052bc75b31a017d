"""Make a page ready for Quarto. Nothing is executed: the site shows the stored outputs."""

import ast
import json
import re
from pathlib import Path
from typing import Any

import nbformat
import yaml

from tools import NBS
from tools.contents import ALIASES, address
from tools.links import link_names
from tools.search import KEYED, with_anchors
from tools.sources import source_note

LONG = Path("notation.md"), Path("contributing.md"), Path("scenarios/08_guide.ipynb")
_HEADING = re.compile(r"\s*# (?P<title>[^\n]+)\s*(?P<description>(?:^>[^\n]*\n?)*)", re.M)
SOLUTION = "# Solution\n"
_OPTION = re.compile(r"^#\| ?(.*)\n?", re.M)
_NBDEV_DIRECTIVE = re.compile(r"^#\| *(default_exp|exports|exporti|export|hide)\b *(.*)\n?", re.M)
_MAGIC = re.compile(r"%%(?:bash.*|writefile (?P<file>\S+))\n")
# pandas leaves a table's corner empty, and gives the names of its index a row of their own.
_INDEX_NAMES = re.compile(
    r"(?P<start><tr[^>]*>\s*)(?P<corner>(?:<th></th>\s*)+)(?P<columns>(?:<th>.+</th>\s*)+</tr>)"
    r"\s*<tr>\s*(?P<names>(?:<th>.+</th>\s*)+)(?:<th></th>\s*)+</tr>(?=\s*</thead>)"
)


def _with_front_matter(markdown: str, page: Path, note: str = "") -> str:
    "Turn the opening `# Title` and `> description` into Quarto's metadata."
    heading = _HEADING.match(markdown)
    if not heading:
        raise ValueError(f"{page} must open with '# Title' and '> one line'.")
    matter: dict[str, object] = {
        "title": heading["title"],
        "description": " ".join(re.sub("(?m)^>", "", heading["description"]).split()),
        "output-file": address(page).name,
    }
    if alias := ALIASES.get(address(page).with_suffix("").as_posix()):
        matter["aliases"] = [f"/{alias}.html"]
    if page.parts[0] == "reference" or page in LONG:
        matter["toc-location"] = "right-body"  # on a phone, the theme shows the second
    note = f"::: page-note\n{source_note(page)}\n{note}\n:::"
    header = yaml.safe_dump(matter, allow_unicode=True, width=1000)
    return f"---\n{header}---\n\n{note}\n\n{markdown[heading.end() :]}"


def _page_note(notebook: Any, module: str | None) -> str:
    notes = []
    if module:
        name = f"abakaliki.{module}".removesuffix(".__init__")
        notes.append(f"The cells with a blue edge are the source of `{name}`.")
    if any("$$" in cell.source for cell in notebook.cells if cell.cell_type == "markdown"):
        notes.append("Symbols are in the [table of notation](/notation.md#notation).")
    return " ".join(notes)


def _only_imports(source: str) -> bool:
    try:
        return all(isinstance(s, ast.Import | ast.ImportFrom) for s in ast.parse(source).body)
    except SyntaxError:  # a shell command or a magic
        return False


def cell_options(source: str) -> dict[str, Any]:
    "What the `#|` lines of a code cell say to Quarto."
    return yaml.safe_load("\n".join(_OPTION.findall(_NBDEV_DIRECTIVE.sub("", source)))) or {}


def _folded_as(code: str, directives: set[str], is_figure: bool, exporting: bool) -> str | None:
    "The label under which a cell that would interrupt the argument is folded away."
    if exporting and _only_imports(code):
        return "The module's imports" if directives else "Imports for the examples"
    if _only_imports(code) and len(code.splitlines()) > 5:
        return "Imports"
    if directives:
        return None if "exports" in directives else "Supporting code"
    if is_figure and len(code.splitlines()) > 8:
        return "Code for the figure"
    return "Code for the text below" if "Markdown(" in code else None


def _shown_source(source: str, exporting: bool) -> str | None:
    "A code cell with Quarto's options in place of nbdev's; None if it is not for the reader."
    directives = {name for name, _ in _NBDEV_DIRECTIVE.findall(source)}
    code, options = _OPTION.sub("", source), cell_options(source)
    if "hide" in directives or not code.strip():
        return None
    if directives:
        options["classes"] = "exported"
    if label := _folded_as(code, directives, "fig-cap" in options, exporting):
        options = {"code-fold": True, "code-summary": label} | options
    # Quarto loses a figure whose alt text spans lines or holds a straight apostrophe.
    if "fig-alt" in options:
        options["fig-alt"] = options["fig-alt"].strip().replace("'", "’")
    lines = [f"#| {key}: {json.dumps(value, ensure_ascii=False)}" for key, value in options.items()]
    return "\n".join([*lines, code])


def _as_typed(cell: Any) -> list[Any]:
    "A `%%bash` or `%%writefile` cell as what the reader would type, and a solution folded away."
    if cell.cell_type == "code" and cell.source.startswith(SOLUTION):
        cell.source = cell.source.removeprefix(SOLUTION)
        fences = '::: {.callout-tip collapse="true" icon="false" title="Solution"}', ":::"
        opening, closing = map(nbformat.v4.new_markdown_cell, fences)
        opening.id, closing.id = f"{cell.id}-opens", f"{cell.id}-closes"
        return [opening, cell, closing]
    magic = cell.cell_type == "code" and _MAGIC.match(cell.source)
    if not magic:
        return [cell]
    file = magic["file"]
    language = f'{{{Path(file).suffix} filename="{file}"}}' if file else "sh"
    typed = nbformat.v4.new_markdown_cell(f"```{language}\n{cell.source[magic.end() :]}\n```")
    typed.id, cell.source = f"{cell.id}-typed", f"#| echo: false\n{cell.source}"
    return [typed] if file else [typed, cell]


def _names_in_corner(header: re.Match[str]) -> str:
    if header["corner"].count("<th>") != header["names"].count("<th>"):
        return header[0]
    return header["start"] + header["names"] + header["columns"]


def _without_scripts(output: Any) -> None:
    "Pass HTML as a raw block: for an HTML output Quarto loads require.js from another host."
    if html := output.get("data", {}).get("text/html"):
        html = re.sub(r"<style scoped>.*?</style>", "", html, flags=re.S)
        html = _INDEX_NAMES.sub(_names_in_corner, html)
        output["data"] = {"text/markdown": f"```{{=html}}\n{html}\n```"}


def _staged_notebook(page: Path, targets: dict[str, str]) -> str:
    notebook = nbformat.read(NBS / page, 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    module = dict(_NBDEV_DIRECTIVE.findall("\n".join(c.source for c in code))).get("default_exp")
    first = notebook.cells[0]
    first.source = _with_front_matter(first.source, page, _page_note(notebook, module))
    for cell in notebook.cells[1:]:
        if cell.cell_type == "markdown":
            source = with_anchors(cell.source) if page in KEYED else cell.source
            cell.source = link_names(source, page, targets)
    for cell in code:
        cell.source = _shown_source(cell.source, module is not None)
        for output in cell.outputs:
            if markdown := output.get("data", {}).get("text/markdown"):
                output["data"] = {"text/markdown": link_names(markdown, page, targets)}
            _without_scripts(output)
    shown = [cell for cell in notebook.cells if cell.source is not None]
    notebook.cells = [part for cell in shown for part in _as_typed(cell)]
    return str(nbformat.writes(notebook))


def staged(page: Path, targets: dict[str, str]) -> str:
    "The text of `page` as Quarto should see it."
    if page.suffix == ".ipynb":
        return _staged_notebook(page, targets)
    markdown = link_names((NBS / page).read_text("utf-8"), page, targets)
    # A heading that is a name keeps its capitals in its anchor, or `fit` and `Fit` would clash.
    markdown = re.sub(r"(?m)^#+ `([\w.]+)`$", r"\g<0> {#\1}", markdown)
    return _with_front_matter(markdown, page)
