"""Render the site into _docs/. Name some pages to render only those again."""

import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from tools import NBS, ROOT
from tools.contents import pages, site_settings
from tools.links import link_targets
from tools.programs import command, katex_folder
from tools.search import improve_index
from tools.sources import write_downloads
from tools.staging import staged

STAGE, SITE = ROOT / "_proc", ROOT / "_docs"


def _write_if_changed(path: Path, text: str) -> None:
    "Quarto reads a page's title again whenever the file is newer than its index."
    if not path.exists() or path.read_text("utf-8") != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")


def stage() -> None:
    "Put the settings, the pages and all that they load into _proc/."
    settings, targets = site_settings(), link_targets()
    settings["project"] |= {"output-dir": SITE.name, "render": [p.as_posix() for p in pages()]}
    for page in pages():
        _write_if_changed(STAGE / page, staged(page, targets))
    shutil.copytree(NBS / "assets", STAGE / "assets", dirs_exist_ok=True)
    if katex := katex_folder():
        shutil.copytree(katex / "fonts", STAGE / "katex/fonts", dirs_exist_ok=True)
        for path in (katex / "katex.min.js", katex / "katex.min.css", katex.parent / "LICENSE"):
            shutil.copy(path, STAGE / "katex")
    else:
        print("Maths will be plain MathML: KaTeX needs micromamba, conda or npm to fetch it.")
        settings["format"]["html"]["html-math-method"] = "mathml"
    _write_if_changed(STAGE / "_quarto.yml", yaml.safe_dump(settings, sort_keys=False))


def build(only: list[Path]) -> None:
    "Render the pages in `only`, or with none, everything afresh."
    quarto = command("quarto")
    if not only:
        shutil.rmtree(STAGE, ignore_errors=True)
    stage()
    chosen = [page.resolve().relative_to(NBS.resolve()) for page in only]
    # Without an option after them, Quarto would join the pages into one.
    subprocess.run([*quarto, "render", *chosen, "--no-clean"], cwd=STAGE, check=True)
    shutil.rmtree(SITE, ignore_errors=True)
    shutil.copytree(STAGE / SITE.name, SITE)
    improve_index(SITE)
    write_downloads(SITE)
    print(f"To read it: python3 -m http.server --bind 127.0.0.1 --directory {SITE.name}")


if __name__ == "__main__":
    build([Path(name) for name in sys.argv[1:]])
