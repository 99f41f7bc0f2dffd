"""The error and the warnings that users catch."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from importlib import import_module
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class ConvergenceWarning(UserWarning):
    """A result that should not be trusted as it stands."""


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote names for a message, cutting a long list short."""
    items = [repr(str(name)) for name in names]
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def suggestion(wrong: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name or, failing that, lists them."""
    by_folded = {str(name).casefold(): str(name) for name in known}
    near = get_close_matches(str(wrong).casefold(), by_folded, n=1, cutoff=0.65)
    return f"Did you mean {by_folded[near[0]]!r}?" if near else f"Choose from {listing(by_folded.values())}."


def first_line(error: BaseException) -> str:
    """Another library's complaint, fit to stand inside one of our sentences."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(". ")[:300]


def require(module: str, extra: str | None, purpose: str, also: Sequence[str] = ()) -> Any:
    """Import an optional dependency and any that it ``also`` needs, or say how to install them all."""
    try:
        for other in also:
            import_module(other)
        return import_module(module)
    except ImportError:
        packages = [module.partition(".")[0], *also]
        hint = (
            f" (or, in epbench's source folder, pip install '.[{extra}]' for epbench[{extra}])"
            if extra
            else ""
        )
        raise InputError(
            f"{purpose} needs {' and '.join(packages)}. Run: pip install {' '.join(packages)}{hint}"
        ) from None
