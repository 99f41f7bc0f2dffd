"""The entry point: exit statuses, and errors as one line."""

import atexit
import gc
import sys
from collections.abc import Sequence
from typing import NoReturn

from epbench._errors import InputError

BAD_INPUT, INTERRUPTED = 2, 130


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Exit with 0 when done, 1 when a validation did not pass, and 2 on bad input."""
    from epbench.cli._app import app
    from epbench.reports._forking import allow_forking
    from epbench.reports.document._escape import plain

    if arguments is None:  # the process is ours, and collecting among the libraries' objects is slow
        gc.set_threshold(1_000_000, 20, 100)
        atexit.register(gc.freeze)
        allow_forking()
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a console that lacks ± or σ is no reason to fail
    kept = "Run the same command to resume" if arguments[0] == "study" else "Any earlier report is untouched"
    try:
        status = app(arguments, prog_name="epbench", standalone_mode=False, obj=arguments) or 0
        message = ""
    except KeyboardInterrupt:
        status, message = INTERRUPTED, ""
    except InputError as error:
        status, message = BAD_INPUT, f"Error: {error}"
    except MemoryError:
        status, message = BAD_INPUT, "Error: out of memory. Use fewer rows, columns or draws."
    except Exception as error:
        # Typer's usage errors, whose class has moved between versions
        if not hasattr(error, "format_message"):
            raise
        status, message = BAD_INPUT, f"Error: {_sentence(error.format_message())} See --help."
    if status == INTERRUPTED:
        message = f"Interrupted. {kept}."
    if message:
        print(plain(message), file=sys.stderr)
    sys.exit(status)
