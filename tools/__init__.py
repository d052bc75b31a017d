"""What builds the site and keeps the notebooks fresh. None of it ships in the package."""

import gc
import sys
from pathlib import Path

# With Python's default, searching for garbage takes a sixth of the time of imports.
gc.set_threshold(100_000)
# Importing nbformat would spend seconds loading this, for a check that it never makes.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]

ROOT = Path(__file__).parent.parent
NBS = ROOT / "nbs"
