"""Each page's source: a download of it, its path, and the repository if its address is known."""

import os
import re
import shutil
from configparser import ConfigParser
from html import escape
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import nbformat

from tools import NBS, ROOT
from tools.contents import pages

FOLDER = "notebooks"
_FILE_NAME = re.compile(r"""["']([\w./-]+\.(?:csv|json|toml|txt))["']""")


def repository() -> str:
    "Its address, from settings.ini or else from GitHub Actions; empty if neither gives it."
    settings = ConfigParser()
    settings.read(ROOT / "settings.ini", encoding="utf-8")
    parts = [os.environ.get(name, "") for name in ("GITHUB_SERVER_URL", "GITHUB_REPOSITORY")]
    address = settings["DEFAULT"]["repository"] or ("/".join(parts) if all(parts) else "")
    return address.rstrip("/").removesuffix(".git")


def files_read_by(page: Path) -> list[str]:
    "The files that its code names and that lie in the repository, relative to the page."
    cells = nbformat.read(NBS / page, 4).cells if page.suffix == ".ipynb" else []
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    return sorted(
        {name for name in _FILE_NAME.findall(code) if (NBS / page.parent / name).is_file()}
    )


def download_of(page: Path) -> Path:
    "Where in the site its download lies."
    return Path(FOLDER, page.with_suffix(".zip") if files_read_by(page) else page)


def source_note(page: Path) -> str:
    "The line under a page's title, as Markdown."
    download, path, home = download_of(page), f"nbs/{page.as_posix()}", repository()
    what = {".ipynb": "this notebook", ".zip": "this notebook with its data", ".md": "this page"}
    href = "../" * len(page.parent.parts) + download.as_posix()
    link = f'`<a href="{escape(href)}" download>Download {what[download.suffix]}</a>`{{=html}}'
    if not home:
        return f"{link}. In the repository it is `{path}`."
    return f"{link}. It is [`{path}`](<{home}/blob/HEAD/{path}>) in `git clone {home}`."


def write_downloads(site: Path) -> None:
    "Put every page's download in the built site."
    for page in pages():
        target = site / download_of(page)
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.suffix == ".zip":
            with ZipFile(target, "w", ZIP_DEFLATED) as archive:
                for name in (page.name, *files_read_by(page)):
                    archive.write(NBS / page.parent / name, name)
        else:
            shutil.copy(NBS / page, target)
