"""Find Quarto, KaTeX and actionlint, or install them from conda-forge into .tools/."""

import shutil
import subprocess
import sys
from pathlib import Path

from tools import ROOT

INSTALLED = ROOT / ".tools"
PACKAGES = {"quarto": "quarto=1.9.38", "actionlint": "actionlint"}
KATEX_VERSION = "0.16.9"


def _conda() -> str | None:
    return next(filter(None, map(shutil.which, ["micromamba", "mamba", "conda"])), None)


def _install(conda: str, prefix: Path, *arguments: str) -> None:
    print(f"Installing {arguments[0]} into {prefix.relative_to(ROOT)}", flush=True)
    shutil.rmtree(prefix, ignore_errors=True)
    channel = ["--override-channels", "--channel", "conda-forge"]
    subprocess.run([conda, "create", "-qy", "-p", prefix, *channel, *arguments], check=True)


def command(program: str) -> list[str]:
    "The words that start `program`."
    if found := shutil.which(program):
        return [found]
    conda, prefix = _conda(), INSTALLED / program
    if not conda:
        sys.exit(
            f"{program} is not on PATH. Install it (Quarto: https://quarto.org/docs/get-started/), "
            "or install micromamba or conda, and it will be fetched for you."
        )
    if not (prefix / "bin" / program).exists():
        _install(conda, prefix, PACKAGES[program])
    # Quarto finds its parts through variables that activation sets.
    return [conda, "run", "-p", str(prefix), program]


def katex_folder() -> Path | None:
    "The folder of KaTeX's script, styles and fonts; None if there is nothing to fetch it with."
    prefix = INSTALLED / "katex"
    folder = prefix / "lib/node_modules/katex/dist"
    if folder.is_dir():
        return folder
    if conda := _conda():
        _install(conda, prefix, f"katex={KATEX_VERSION}", "--no-deps")
    elif npm := shutil.which("npm"):
        options = ["--ignore-scripts", "--no-audit", "--prefix", str(prefix / "lib")]
        subprocess.run([npm, "install", *options, f"katex@{KATEX_VERSION}"], check=True)
    else:
        return None
    return folder


if __name__ == "__main__":
    sys.exit(subprocess.run([*command(sys.argv[1]), *sys.argv[2:]]).returncode)
