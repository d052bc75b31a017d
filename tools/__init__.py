"""What builds the site and keeps the notebooks fresh. None of it ships in the package."""

from pathlib import Path

ROOT = Path(__file__).parent.parent
NBS = ROOT / "nbs"
