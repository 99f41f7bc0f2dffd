"""Rebuild the example reports, keeping only their Markdown and PNG files: `make examples`."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

EXAMPLES = {
    "lbw": ["report"],
    "lbw-ranking": ["rank", "-f", "low ~ smoke", "-f", "low ~ smoke + lwt + ht", "-f", "low ~ . - bwt"],
}

for name, arguments in EXAMPLES.items():
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, "-m", "epbench", *arguments], cwd=scratch, check=True)
        (written,) = Path(scratch).iterdir()
        folder = Path(__file__).parent / name
        (folder / "figures").mkdir(parents=True, exist_ok=True)
        shutil.copy(written / "report.md", folder / "README.md")
        for figure in written.glob("figures/*.png"):
            shutil.copy(figure, folder / "figures")
