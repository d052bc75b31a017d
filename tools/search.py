"""Search that finds the definition first: an entry for each key, command and public name."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import nbformat

from abakaliki.cli.arguments import _COMMANDS
from tools import NBS
from tools.contents import address, site_settings
from tools.reference import PAGE, public_entries

KEYED = Path("reference/study_format.ipynb"), Path("scenarios/08_guide.ipynb")
PLUMBING = "Inside the package"
_TABLE = re.compile(r"^\| (?P<kind>key|column) \|.*\n\|[ -|]+\n(?P<rows>(?:\|.*\n?)+)", re.M)
_PLACEHOLDER = re.compile(r"\.[A-Z]+\b")


class Definition(NamedTuple):
    name: str
    page: Path
    anchor: str
    meaning: str

    @property
    def spelt_out(self) -> str:
        "The name without such words as NAME, as in layers.rate."
        return _PLACEHOLDER.sub("", self.name) if self.page in KEYED else self.name


def _names_in(row: str) -> list[str]:
    return re.findall(r"`([\w.]+)`", row.split("|")[1])


def with_anchors(markdown: str) -> str:
    "`markdown`, with an anchor on each name in the first column of a table of keys or columns."

    def anchored(table: re.Match[str]) -> str:
        rows = table["rows"].splitlines(keepends=True)
        for k, row in enumerate(rows):
            for name in _names_in(row):
                rows[k] = rows[k].replace(f"`{name}`", f"[`{name}`]{{#{table['kind']}-{name}}}", 1)
        return table[0].replace(table["rows"], "".join(rows))

    return _TABLE.sub(anchored, markdown)


def _plain(markdown: str) -> str:
    return " ".join(re.sub(r"\[([^\]]*)\]\([^)]*\)|[`*]", r"\1", markdown).split())


def _keys(page: Path) -> Iterator[Definition]:
    "The rows of a page's tables. A TOML table, such as `isolation`, stands at its first key."
    cells = nbformat.read(NBS / page, 4).cells
    text = "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    rows = [(t, row) for t in _TABLE.finditer(text) for row in t["rows"].splitlines()]
    known = {name for _, row in rows for name in _names_in(row)}
    for found, row in rows:
        kind, headers = found["kind"], [each.strip() for each in found[0].split("|")]
        meaning = _plain(row.split("|")[headers.index("meaning")])
        for name in _names_in(row):
            yield Definition(name, page, f"{kind}-{name}", meaning)
            if (table := name.partition(".")[0]) not in known:
                known.add(table)
                yield Definition(table, page, f"{kind}-{name}", f"The keys of [{table}].")


def definitions() -> list[Definition]:
    "Every key and column of a study or a batch, every command, and every public name."
    commands = Path("reference/commands.ipynb")
    found = [each for page in KEYED for each in _keys(page)]
    found += [Definition(f"abakaliki {n}", commands, n, does) for n, (_, does) in _COMMANDS.items()]
    for entry in (part for each in public_entries() for part in [each, *each.members()]):
        summary = _plain(entry.text.partition("\n\n")[0])
        found.append(Definition(entry.name, PAGE.relative_to(NBS), entry.name, summary))
    return found


def _pages_under(entry: dict[str, Any]) -> list[str]:
    if "href" in entry:
        return [address(Path(entry["href"])).as_posix()]
    return [page for inner in entry["contents"] for page in _pages_under(inner)]


def improve_index(site: Path) -> None:
    "Add the definitions to Quarto's index, and keep only the opening of each plumbing page."
    path, sidebar = site / "search.json", site_settings()["website"]["sidebar"]["contents"]
    [plumbing] = (_pages_under(part) for part in sidebar if part.get("section") == PLUMBING)
    entries = []
    for entry in json.loads(path.read_text("utf-8")):
        if entry["href"] in plumbing:
            entries.append(
                entry | {"title": PLUMBING, "text": f"{entry['title']}. {entry['text']}"}
            )
        elif entry["href"].partition("#")[0] not in plumbing:
            entries.append(entry)
    for each in definitions():
        # Quarto folds all hits that share an address into one, so each gets its own.
        href = f"{address(each.page).as_posix()}?entry={quote(each.name)}#{each.anchor}"
        # A field that equals the query outranks every field that merely holds it.
        last = re.split(r"[. ]", each.spelt_out)[-1]
        written = f"ab.{each.name}" if each.page.suffix == ".md" else each.spelt_out
        text = f"{written}: {each.meaning}"
        entries.append(
            {"objectID": href, "href": href, "title": each.name, "section": last, "text": text}
        )
    path.write_text(json.dumps(entries), "utf-8")
