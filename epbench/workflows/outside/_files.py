"""Draws from other programs' files: any table, CmdStan's CSV, NumPy, JSON and ArviZ's NetCDF."""

import json
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epbench._errors import InputError, first_line, require
from epbench.files._encoding import read_bytes
from epbench.files._matrix import parse_matrix, read_matrix
from epbench.files._source import check_size, opened

_JSON = 'JSON like {"names": [...], "mean": [...], "cov": [[...], ...]}, or {"Intercept": [draws], ...}'


def read_answer(path: Path) -> Any:
    """Draws as a DataFrame, array, mapping or xarray Dataset; or a mapping with a mean and a covariance."""
    with opened(path) as source:
        if source.kind == "NetCDF":
            return _read_netcdf(source.path)
        if source.kind == "NumPy":
            return _read_numpy(source.path)
        if source.kind != "text":
            return read_matrix(source)
        text = read_bytes(source.path)
        if source.name.lower().endswith(".json"):
            return _read_json(text)
        if re.match(rb"(#.*\n|\r?\n)*+lp__,", text):
            return _read_cmdstan(text)
        return parse_matrix(text)


def _read_json(text: bytes) -> Any:
    try:
        given = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"expected {_JSON} ({first_line(error)}).") from None
    if not (given and isinstance(given, dict | list)) or (("mean" in given) != ("cov" in given)):
        raise InputError(f"expected {_JSON}.")
    parts = given.values() if isinstance(given, dict) else given
    if "cov" not in given and all(isinstance(part, dict) for part in parts):  # as pandas and R write a table
        return pd.DataFrame(given).reset_index(drop=True)
    return given


def _read_numpy(path: Path) -> Any:
    try:
        if not zipfile.is_zipfile(path):
            return np.array(np.load(path, mmap_mode="r"))  # mapping checks the stated shape against the size
        with np.load(path) as saved:
            check_size(sum(member.file_size for member in saved.zip.infolist()))
            arrays = dict(saved)
    except (ValueError, EOFError, MemoryError, zipfile.BadZipFile) as error:
        raise InputError(f"expected a whole array of numbers ({first_line(error)}). Save it again.") from None
    return arrays["arr_0"] if list(arrays) == ["arr_0"] else arrays


def _read_netcdf(path: Path) -> Any:
    require("h5netcdf", "netcdf", "Reading NetCDF", also=["h5py"])
    import xarray

    try:
        with xarray.open_dataset(path, group="posterior", engine="h5netcdf") as posterior:
            return posterior.load()
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"found no ArviZ 'posterior' group ({first_line(error)}). Save it with to_netcdf."
        ) from None


def _read_cmdstan(text: bytes) -> pd.DataFrame:
    """Leaves out what is not a posterior draw: saved warm-up, and the mean that ADVI writes first."""
    found = re.findall(rb"^#\s*(\w+)\s*=\s*(\S+)", text, re.MULTILINE)
    settings = {key.decode(): value.decode() for key, value in reversed(found)}
    if settings.get("method") in ("optimize", "optim"):
        raise InputError(
            "it holds an optimiser's steps or its last point (method = optimize), which are not draws from "
            "the posterior. For draws around the mode, run CmdStan's laplace method."
        )
    if len(re.findall(rb"^lp__,", text, re.MULTILINE)) > 1:
        raise InputError("it holds several chains, one after another. Give each chain as its own file.")
    draws = parse_matrix(re.sub(rb"(?m)^#.*", b"", text), ",")
    if settings.get("method") == "variational":
        return draws[1:]
    if settings.get("save_warmup", "0").lower() not in ("1", "true"):
        return draws
    before, adapted, _ = text.partition(b"Adaptation terminated")
    if adapted:
        return draws[len(re.findall(rb"(?m)^[^#\s]", before)) - 1 :]
    count, thin = settings.get("num_warmup", settings.get("warmup", "")), settings.get("thin", "1")
    if not (count.isdecimal() and thin.isdecimal()):
        raise InputError("it holds warm-up draws but does not say how many. Sample with save_warmup=0.")
    return draws[-(-int(count) // max(1, int(thin))) :]
