"""The lab notebooks, for an instructor who has the package but not its source folder."""

import shutil
from pathlib import Path

from epbench._errors import InputError

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the folder inside the package; a checkout has it alongside.
_SOURCE = _PACKAGE / "_notebooks" if (_PACKAGE / "_notebooks").is_dir() else _PACKAGE.parent / "notebooks"


def copy_labs(out: Path) -> str:
    """Says what it did. A notebook that is already there may hold someone's work, so it is left alone."""
    kept = 0
    try:
        for source, folder in ((_SOURCE, out / "labs"), (_SOURCE / "solutions", out / "solutions")):
            folder.mkdir(parents=True, exist_ok=True)
            for notebook in source.glob("*.ipynb"):
                if (folder / notebook.name).exists():
                    kept += 1
                else:
                    shutil.copyfile(notebook, folder / notebook.name)
    except OSError as error:
        raise InputError(
            f"Cannot copy the labs to {str(out)!r}: {error.strerror}. Choose another --out."
        ) from None
    note = f" Left as they were: {kept} already there." if kept else ""
    return f"The labs are in {out / 'labs'}, and their answers in {out / 'solutions'}.{note}"
