"""Random tables in random dialects come back as they were; damaged files give a table or an InputError."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest

import epbench as eb
from epbench.files import _encoding, _split, _table, _words
from tests.files.samples import BASE, STORED, save

WORDS = ["north", "Zürich", "a, b", "c; d", 'the "best"', "two\nlines", "Total", "x|y", "it's", "B12", "a\tb"]


def random_column(rng, n):
    values = [
        lambda: rng.integers(-500, 500, n).tolist(),
        lambda: rng.integers(0, 2, n).tolist(),
        lambda: (rng.normal(size=n) * 10.0 ** rng.integers(-8, 8)).tolist(),
        lambda: rng.normal(70, 10, n).round(2).tolist(),
        lambda: rng.choice(rng.choice(WORDS, 3), n).tolist(),
        lambda: [f"0{code}" for code in rng.integers(1, 99, n)],
        lambda: (rng.random(n) < 0.5).tolist(),
    ][rng.integers(7)]()
    gaps = rng.random(n) < rng.choice([0, 0.2])
    return [None if gap and i > 1 else value for i, (gap, value) in enumerate(zip(gaps, values, strict=True))]


def random_file(rng, table):
    def one_of(*options):
        return options[rng.integers(len(options))]

    sep, gap, end = one_of(",", ";", "\t", "|"), one_of("", "NA", "n/a", "."), one_of("\n", "\r\n")
    mark = "." if sep == "," else one_of(".", ",")
    rows = [list(table)] + [
        [gap if v is None else str(v).replace(".", mark) if isinstance(v, float) else v for v in row]
        for row in zip(*table.values(), strict=True)
    ]
    if one_of(False, False, True):
        rows = [[i or "", *row] for i, row in enumerate(rows)]
    if one_of(False, False, True):
        rows.insert(rng.integers(1, len(rows)), [])
    rows = one_of([], [["A made-up trial"], []]) + rows + one_of([], [[], ["Source: the registry"]])
    text = io.StringIO()
    quoting = one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC)
    csv.writer(text, delimiter=sep, quoting=quoting, lineterminator=end).writerows(rows)
    content = text.getvalue().encode(one_of("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return one_of(bytes, bytes, gzip.compress)(content)


def check_round_trip(read, seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(5, 40)
    table = {"id": list(range(101, 101 + n))}
    table |= {
        f"{rng.choice(['x', 'größe', 'a b'])}{j}": random_column(rng, n) for j in range(rng.integers(1, 6))
    }
    found = read(random_file(rng, table))
    assert found.astype(object).where(found.notna(), None).to_dict("list") == table, seed


def test_random_tables_in_random_dialects(read):
    for seed in range(150):
        check_round_trip(read, seed)


def test_random_tables_read_as_large_files_are(read, monkeypatch):
    monkeypatch.setattr(_encoding, "_LEAST_MAPPED", 1)
    monkeypatch.setattr(_split, "_LEAST_PART", 100)
    monkeypatch.setattr(_table, "_MANY_ROWS", 0)
    monkeypatch.setattr(_words, "_MANY", 0)
    for seed in range(150, 250):
        check_round_trip(read, seed)


@pytest.mark.parametrize(("sep", "mark", "encoding"), [(",", ".", "utf-8-sig"), (";", ",", "utf-8")])
def test_a_long_table_with_gaps_and_rows_to_skip(read, sep, mark, encoding):
    rng, n = np.random.default_rng(0), 30_000
    table = pd.DataFrame(
        {
            "x": np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n)),
            "age": rng.integers(10, 99, n),
            "arm": rng.choice(["é", "ab"], n),
            "id": [f"P{i}" if i != n - 1 else None for i in range(n)],
        }
    )
    head, *rows = table.to_csv(index=False, sep=sep, decimal=mark, na_rep="NA").splitlines()
    lines = [head, *rows[:12_345], "", *rows[12_345:20_001], "\ufeff" + head, *rows[20_001:]]
    pd.testing.assert_frame_equal(
        read("\n".join(lines).encode(encoding)), table, check_dtype=False, rtol=0, atol=0
    )


def damaged(rng, content):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at, length = rng.integers(len(content) + 1), rng.integers(1, 40)
        match rng.integers(5):
            case 0:
                del content[at:]
            case 1:
                del content[at : at + length]
            case 2:
                content[at : at + 1] = rng.bytes(1)
            case 3:
                content[at:at] = content[at : at + length]
            case _:
                content[at:at] = bytes(rng.choice(list(b'",;\t\r\n #.-%'), rng.integers(1, 4)).tolist())
    return bytes(content)


def sound_file(folder, kind):
    if kind.startswith(("base", "trial")):
        content = (STORED / kind).read_bytes()
        return gzip.decompress(content) if kind.startswith("trial") else content
    return save(folder, BASE[:8].assign(x=["1,5", "a\nb"] * 4), kind).read_bytes()


KINDS = (
    "csv csv.gz csv.bz2 zip xlsx parquet feather dta sav xpt base.xls base.ods trial.rds trial.sas7bdat.gz"
)


@pytest.mark.parametrize("kind", KINDS.split())
@pytest.mark.filterwarnings("ignore::epbench.files._read.StrayTextWarning")
def test_damaged_files(read, tmp_path, kind):
    rng, content, refused = np.random.default_rng(0), sound_file(tmp_path, kind), 0
    for _ in range(300 if kind == "csv" else 25):
        try:
            assert isinstance(read(damaged(rng, content)), pd.DataFrame)
        except eb.InputError as error:
            assert str(error).startswith("data.csv: ")
            refused += 1
    assert refused
