"""Open a file: unpack it within the size limit, and tell its format by its content."""

import bz2
import gzip
import lzma
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from epbench._errors import InputError, first_line, listing, suggestion
from epbench._limits import MOST_BYTES

_SIGNATURES = {
    b"\x1f\x8b": "gzip",
    **{b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)},
    b"\xfd7zXZ\0": "xz",
    b"PK\x03\x04": "zip",
    b"\xd0\xcf\x11\xe0": "old .xls",
    b"PAR1": "Parquet",
    b"ARROW1": "Feather",
    b"FEA1": "Feather",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    b"HEADER RECORD*******LIB": "SAS transport",
    **dict.fromkeys((b"X\n\0\0\0", b"A\n2\n", b"A\n3\n", b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"), "R"),
    b"\x89HDF": "NetCDF",
    b"CDF\x01": "NetCDF",
    b"CDF\x02": "NetCDF",
    b"\x93NUMPY": "NumPy",
    **{bytes([0x80, protocol]): "pickle" for protocol in range(2, 6)},
}
_SUFFIXES = {".parquet": "Parquet", ".dta": "Stata", ".sav": "SPSS"}  # old Stata files have no signature
_MEMBERS = {"xl/workbook.bin": "xlsb", "[Content_Types].xml": "xlsx", "content.xml": "ods"}
_OPENERS: dict[str, Callable[[Path], Any]] = {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open}
_MOST_LAYERS = 3  # of compression: an R file in a zip has two, and an archive can hold itself
_PIECE = 2**20


class Source(NamedTuple):
    path: Path  # of the unpacked content
    kind: str
    name: str  # of the innermost file, without the suffixes of compression
    chosen: bool  # whether it is one of several files in a zip


@contextmanager
def opened(path: Path, member: str | int | None = None) -> Iterator[Source]:
    """The file's content. Errors from inside the block gain the file's name."""
    try:
        with ExitStack() as stack:
            yield _unpacked(path, member, stack)
    except OSError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror or error}. Check the path.") from None
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


@contextmanager
def library_errors(kind: str) -> Iterator[None]:
    """Each library has its own errors for a damaged file, and its own warnings about styles and the like."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is not an Exception
        raise InputError(
            f"this is not a readable {kind} file; it may be damaged or need a password "
            f"({first_line(error)}). Save it again."
        ) from None


def choose(what: str, names: list[str], wanted: str | int | None) -> str:
    """One of a file's several tables, by name or by number from 1."""
    if wanted is None:
        if len(names) > 1:
            raise InputError(
                f"several {what}s hold tables: {listing(names)}. Choose one with --sheet (sheet=)."
            )
        if not names:
            raise InputError(f"there is no {what} that holds a table.")
        return names[0]
    if str(wanted) in names:
        return str(wanted)
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"there is no {what} {wanted!r}. {suggestion(wanted, names)}")


def check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"text, and what a compressed file unpacks to, are limited to {MOST_BYTES / 2**30:g} GB. Save it "
            "as Parquet."
        )


def _unpacked(path: Path, member: str | int | None, stack: ExitStack) -> Source:
    name, chosen = path.name, False
    if not path.is_file():  # a pipe can be read only once
        path = _copy(stack.enter_context(path.open("rb")), stack)
    for _ in range(_MOST_LAYERS + 1):
        kind = _kind(path, name)
        if kind not in (*_OPENERS, "zip"):
            return Source(path, kind, name, chosen)
        with library_errors(kind):
            if kind == "zip":
                archive = stack.enter_context(zipfile.ZipFile(path))
                tables = _tables_in(archive)
                name, chosen = choose("file", tables, member if tables[1:] else None), len(tables) > 1
                check_size(archive.getinfo(name).file_size)
                packed = archive.open(name)
            else:
                name, packed = Path(name).stem, _OPENERS[kind](path)
            path = _copy(stack.enter_context(packed), stack)
    raise InputError("it is compressed over and over. Unpack it first.")


def _kind(path: Path, name: str) -> str:
    """By content where the format has a signature, because suffixes are often wrong."""
    with path.open("rb") as file:
        start = file.read(32)
    suffix = Path(name).suffix.lower()
    kind = next((k for mark, k in _SIGNATURES.items() if start.startswith(mark)), _SUFFIXES.get(suffix))
    if kind != "zip":
        return kind or "text"
    try:
        with library_errors("zip"), zipfile.ZipFile(path) as archive:
            members = archive.namelist()
    except InputError:  # damaged, and so to be refused under the name that the user knows it by
        return {".zip": "zip", ".ods": "ods"}.get(suffix, "xlsx")
    if members and all(member.endswith(".npy") for member in members):
        return "NumPy"
    return next((kind for member, kind in _MEMBERS.items() if member in members), "zip")


def _tables_in(archive: zipfile.ZipFile) -> list[str]:
    """Leaves aside folders, what macOS adds, and the papers that come with a download."""
    paths = {item.filename: PurePosixPath(item.filename) for item in archive.infolist() if not item.is_dir()}
    names = [name for name, path in paths.items() if not path.name.startswith(".")]
    return [
        name
        for name in names
        if paths[name].suffix.lower() not in (".pdf", ".md", ".doc", ".docx", ".html")
        and not paths[name].name.lower().startswith(("readme", "licen"))
    ] or names


def _copy(stream: IO[bytes], stack: ExitStack) -> Path:
    path = (
        Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="epbench-", ignore_cleanup_errors=True)))
        / "content"
    )
    with path.open("wb") as copy:
        while piece := stream.read(_PIECE):
            check_size(copy.tell() + len(piece))
            copy.write(piece)
    return path
