"""Turn a name in a page's prose into a link: to its reference entry, or to where it is derived."""

import posixpath
import re
from collections import defaultdict
from pathlib import Path

import nbformat

from tools import NBS
from tools.contents import pages
from tools.reference import PAGE, public_entries

# Fenced code, headings, HTML lines, links and anchors are matched only so that they are left alone.
_SPANS = re.compile(
    r"^```.*?^```|^[#<][^\n]*|\[[^\[\]]*\][({][^)}]*[)}]|`(?P<code>[^`\n]+)`", re.M | re.S
)
_DEFINITION = re.compile(r"^(?:def|class) ([A-Za-z]\w+)", re.M)


def _derivations() -> dict[str, str]:
    "The page that exports each name, where only one does and the name is no ordinary word."
    homes = defaultdict(list)
    for page in pages():
        if page.suffix == ".ipynb":
            for cell in nbformat.read(NBS / page, 4).cells:
                if re.match(r"#\| *export", cell.source):
                    for name in _DEFINITION.findall(cell.source):
                        homes[name].append(page.as_posix())
    return {n: at[0] for n, at in homes.items() if len(at) == 1 and ("_" in n or n[0].isupper())}


def link_targets() -> dict[str, str]:
    "For each way of writing a name, where it leads, relative to nbs/."
    targets, reference = _derivations(), PAGE.relative_to(NBS).as_posix()
    for entry in public_entries():
        name = entry.name
        # A bare `fit` or `simulate` is as often a variable or a command.
        spellings = [
            f"ab.{name}",
            f"abakaliki.{name}",
            *([] if re.fullmatch("[a-z]+", name) else [name]),
        ]
        targets |= dict.fromkeys(spellings, f"{reference}#{name}")
        for member in entry.members():
            spellings = [member.name, member.name.lower()]
            targets |= dict.fromkeys(spellings, f"{reference}#{member.name}")
    return targets


def link_names(markdown: str, page: Path, targets: dict[str, str]) -> str:
    "`markdown`, with each known name in backticks made a link from `page`."
    reference = PAGE.relative_to(NBS)
    if page.parent == reference.parent:
        # These pages speak only of what is public, so any other name is a column or a setting.
        targets = {name: to for name, to in targets.items() if to.startswith(reference.as_posix())}

    def link(span: re.Match[str]) -> str:
        target = targets.get(re.sub(r"\(.*\)$", "", span["code"] or ""))
        if target in (None, page.as_posix()):
            return span[0]
        return f"[{span[0]}]({posixpath.relpath(str(target), page.parent.as_posix())})"

    return _SPANS.sub(link, markdown)
