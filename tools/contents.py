"""The pages of the site, and their order in the sidebar."""

import re
from pathlib import Path
from typing import Any

import yaml

from tools import NBS, ROOT

# Addresses that have been published, and lead on to the page's present one.
ALIASES = {
    "analysis/learning": "results/learning",
    "paper/approximate_likelihood": "results/approximation",
    "paper/profiles": "results/profiles",
    "plumbing/files": "study/files",
    "plumbing/notebooks": "scenarios/notebooks",
    "plumbing/progress": "results/progress",
    "sampler/state": "sampler/guess",
    "simulation/queue": "simulation/diary",
    "prediction/forecast": "results/forecast",
    "prediction/predictive": "results/predictive",
    "prediction/simulate": "results/simulate",
}


def pages() -> list[Path]:
    "Every page, relative to nbs/."
    found = [path.relative_to(NBS) for kind in ("ipynb", "md") for path in NBS.rglob(f"*.{kind}")]
    return sorted(page for page in found if not any(part[0] == "." for part in page.parts))


def address(page: Path) -> Path:
    "Where a page is served. Its number is left out, so that reordering breaks no bookmark."
    return page.with_name(re.sub(r"^\d+_", "", page.stem) + ".html")


def fill_sidebar(entries: list[Any], unplaced: list[Path]) -> list[Any]:
    "`entries` with each pattern replaced by its pages, which are taken out of `unplaced`."
    filled = []
    for entry in entries:
        entry = {"href": entry} if isinstance(entry, str) else entry
        if "section" in entry:
            if contents := fill_sidebar(entry["contents"], unplaced):
                filled.append(entry | {"contents": contents})
        elif "href" in entry:
            unplaced.remove(Path(entry["href"]))
            filled.append(entry)
        else:
            matching = [page for page in unplaced if page.match(entry["auto"])]
            filled += fill_sidebar([page.as_posix() for page in matching], unplaced)
    return filled


def site_settings() -> dict[str, Any]:
    "_quarto.yml with its sidebar filled in. Quarto's own patterns would list a page twice."
    settings: dict[str, Any] = yaml.safe_load((ROOT / "_quarto.yml").read_text("utf-8"))
    sidebar, unplaced = settings["website"]["sidebar"], pages()
    sidebar["contents"] = fill_sidebar(sidebar["contents"], unplaced)
    if unplaced:
        raise ValueError(f"Add to the sidebar in _quarto.yml: {', '.join(map(str, unplaced))}")
    return settings
