"""Save a result as a report, and open it again."""

import json
import os
from pathlib import Path
from typing import Any

from epbench import __version__
from epbench._errors import InputError, first_line
from epbench.reports._folder import FORMAT, RESULTS, check_destination, checksum, write_folder
from epbench.reports._json import decode, encode
from epbench.reports._kinds import KINDS, document_of, report_files
from epbench.workflows._results import Result

FORMAT_VERSION = 1


def save(result: Result, folder: str | os.PathLike[str]) -> Path:
    folder = Path(folder).expanduser()
    check_destination(folder)
    files = report_files(result)
    saved = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "epbench_version": __version__,
        "kind": result._kind,
        "files": {name: checksum(content) for name, content in files.items()},
        "result": encode(result._all_parts()),
    }
    write_folder(folder, files | {RESULTS: json.dumps(saved, allow_nan=False).encode()})
    return folder / "index.html"


def load(folder: str | os.PathLike[str]) -> Any:
    """Open a saved result, from its folder or its results.json. ``.save`` then redraws the whole report.

    Only JSON is read: no formula is evaluated, nothing is unpickled, and nothing is refitted.
    """
    path = Path(folder).expanduser()
    path = path / RESULTS if path.is_dir() else path
    try:
        saved = json.loads(path.read_bytes())
        if saved["format"] != FORMAT:
            raise ValueError("it is another program's file")
        if (version := saved["format_version"]) != FORMAT_VERSION:
            raise InputError(
                f"{str(path)!r} has format version {version!r}; this epbench reads {FORMAT_VERSION}. Upgrade "
                "epbench."
            )
        result = KINDS[saved["kind"]](decode(saved["result"]))
        document_of(result)  # so that a damaged file fails here, and not when it is shown
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot read {str(path)!r}: {error.strerror}. Give a folder that .save wrote."
        ) from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{str(path)!r} is not a whole epbench result ({first_line(error)}). Save it again."
        ) from None
    return result
