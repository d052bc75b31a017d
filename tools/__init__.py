"""What builds the site and keeps the notebooks fresh. None of it ships in the package."""

import sys
from pathlib import Path

# Importing nbformat would spend seconds loading this, for a check that it never makes.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]

ROOT = Path(__file__).parent.parent
NBS = ROOT / "nbs"
