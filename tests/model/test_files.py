import gzip
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import epbench as eb

CLEAN = "low,âge,weight,town\nno,19,60.5,Genève\nyes,33,1204.25,Zürich\nno,20,NA,Genève\nyes,21,-0.5,Île\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
HEADER, *ROWS = CLEAN.splitlines()
EXPECTED = pd.DataFrame(
    {
        "low": ["no", "yes"] * 2,
        "âge": [19, 33, 20, 21],
        "weight": [60.5, 1204.25, np.nan, -0.5],
        "town": ["Genève", "Zürich", "Genève", "Île"],
    }
)
TWINS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned by spaces": CLEAN.replace(",", "   "),
    "decimal commas": SEMICOLONS,
    "thousands": SEMICOLONS.replace("1204", "1.204"),
    "thousands by space": SEMICOLONS.replace("1204", "1\u202f204"),
    "quoted thousands": CLEAN.replace("1204.25", '"1,204.25"'),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "title": "Births, 1986\n\n" + CLEAN,
    "padded title": "Births;;;\nby town;;;\n;;;\n" + SEMICOLONS,
    "comments": "# one, two, three, four\n" + CLEAN + "# end\n",
    "footnote": CLEAN + "\nSource: the registry,,,\n",
    "totals": CLEAN + "Total,93,1264.25,\n",
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "stray spaces": CLEAN.replace(",", " ,\xa0"),
    "all quoted": "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in CLEAN.splitlines()),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "row names": f'"",{HEADER}\n' + "".join(f'"{i}",{row}\n' for i, row in enumerate(ROWS)),
    "row names with no heading": f"{HEADER}\n" + "".join(f"{i},{row}\n" for i, row in enumerate(ROWS)),
    "repeated header": "\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "decomposed accents": CLEAN.replace("â", "a\u0302").replace("è", "e\u0300", 1),
    "typographic digits": CLEAN.replace("-0.5", "−０.５"),
    **{
        f"missing as {word!r}": CLEAN.replace("NA", word)
        for word in ("", "n/a", "NaN", "null", ".", "-", "?", "#N/A", "None")
    },
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return eb.read_table(path, **options)

    return write_and_read


def assert_expected(table):
    pd.testing.assert_frame_equal(table.astype(object), EXPECTED.astype(object))


@pytest.mark.parametrize("name", TWINS)
def test_twins_of_a_clean_file(read, name):
    assert_expected(read(TWINS[name]))


@pytest.mark.parametrize(
    ("content", "message", "options", "column"),
    [
        ("y;x\n0;1,234\n1;2,500\n", "--decimal", {"decimal": ","}, [1.234, 2.5]),
        ("y;x\n0;1.234\n1;2.500\n", "--decimal", {"decimal": ","}, [1234, 2500]),
        ('y,x\n0,"1,234"\n1,"2,500"\n', "--decimal", {"decimal": "."}, [1234, 2500]),
        (
            "y,x\n0,Москва\n1,Казань\n".encode("cp1251"),
            "--encoding",
            {"encoding": "cp1251"},
            ["Москва", "Казань"],
        ),
        (
            "y,x\n0,Wrocław\n1,Łódź\n".encode("cp1250"),
            "--encoding",
            {"encoding": "cp1250"},
            ["Wrocław", "Łódź"],
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, message, options, column):
    with pytest.raises(eb.InputError, match=message):
        read(content)
    assert read(content, **options).x.tolist() == column


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no data"),
        ("y,x\n", "no data"),
        ("0,1.5\n1,2.5\n", "not column names"),
        ("y,x,x\n0,1,2\n", "more than one column is named 'x'"),
        ("y,x\n0,1\n1,2,5\n0,3\n", "line 3 has 3 cells"),
        ("y,x,z\n0,1,2\n1,2\n0,3,4\n", "line 3 has 2 cells"),
        ('y,x\n0,"a\n1,b\n0,c\n1,d\n', "quotation"),
        ("y,x\n0,é\n1,è\n".encode() + b"0,\xe9\n", "stray byte in line 4"),
        (bytes(range(256)) * 4, "not a text file"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old .xls"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (b"PAR1 cut short", "not a readable Parquet"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:30], "damaged"),
    ],
)
def test_broken_files(read, content, message):
    with pytest.raises(eb.InputError, match=message):
        read(content)


@pytest.mark.parametrize("stray", ["unknown", "1_0", "<5", "12%", "5,5"])
def test_a_stray_word_never_makes_a_factor(read, stray):
    content = f"y\tx\n0\t1.5\n1\t2.5\n0\t{stray}\n1\tNA\n"
    with pytest.warns(UserWarning, match=stray):
        table = read(content)
    with pytest.raises(eb.InputError, match=f"{stray}.*row 3.*--missing"):
        eb.Model.from_formula("y ~ x", table)
    assert eb.Model.from_formula("y ~ x", read(content, missing=stray)).dropped_rows == 2


def test_words_that_may_be_levels_are_kept(read):
    table = read("cover,sign,flag,code\nNone,+,TRUE,-99\nFull,-,false,4\nNA,+,True,-99.0\n", missing=[-99])
    assert table.cover.tolist() == ["None", "Full", None]
    assert (table.sign.tolist(), table.flag.tolist()) == (["+", "-", "+"], [True, False, True])
    assert table.code.isna().tolist() == [True, False, True]


def test_small_and_odd_tables(read):
    assert read("y\n0\n1\n").y.tolist() == [0, 1]
    assert read("a,b\nx,u\ny,v\n").a.tolist() == ["x", "y"]
    assert read('y,note\n0,"one,\ntwo"\n1,three\n').note.tolist() == ["one,\ntwo", "three"]
    assert read("a,b\nc,d\ny,x\n0,1\n", skip_rows=2).to_dict("list") == {"y": [0], "x": [1]}


def test_excel(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "births.xlsx"
    book.active.append(["A cover sheet"])
    sheet = book.create_sheet("data")
    for row in [
        ["Births"],
        [],
        [None, *EXPECTED],
        *([None, *row] for row in EXPECTED.replace({np.nan: None}).to_numpy()),
    ]:
        sheet.append(row)
    book.save(path)
    assert_expected(eb.read_table(path))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(eb.InputError, match="--sheet"):
        eb.read_table(path)
    assert_expected(eb.read_table(path, sheet="data"))
    assert_expected(eb.read_table(path, sheet=3))


def test_numbers_typed_as_text_in_excel_do_not_borrow_the_real_numbers_point(tmp_path):
    path = tmp_path / "typed.xlsx"
    pd.DataFrame({"real": [1.234, None], "weight": ["60,5", "71"], "income": ["51.695", "900"]}).to_excel(
        path
    )
    with pytest.raises(eb.InputError, match=r"'income'.*--decimal"):
        eb.read_table(path)
    assert eb.read_table(path, decimal=",").iloc[0].tolist() == [1.234, 60.5, 51695]


@pytest.mark.parametrize("suffix", ["parquet", "dta", "sav"])
def test_typed_formats(tmp_path, suffix):
    path, data = tmp_path / f"births.{suffix}", EXPECTED.rename(columns={"âge": "age"})
    coded, labels = data.assign(low=[0, 1, 0, 1]), {"low": {0: "no", 1: "yes"}, "age": {33: "refused"}}
    if suffix == "parquet":
        data.to_parquet(path)
    elif suffix == "dta":
        coded.to_stata(path, write_index=False, version=118, value_labels=labels)
    else:
        pyreadstat.write_sav(coded, str(path), variable_value_labels=labels)
    table = eb.read_table(path)
    assert_expected(table.rename(columns={"age": "âge"}))
    assert any("33" in note for note in eb.Model.from_formula("low ~ age", table).notes) == (
        suffix != "parquet"
    )


@pytest.mark.parametrize(
    ("start", "module"), [(b"PK\x03\x04", "openpyxl"), (b"PAR1", "pyarrow.parquet"), (b"$FL2", "pyreadstat")]
)
def test_a_missing_extra_is_named_with_its_command(read, monkeypatch, start, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(eb.InputError, match=f"pip install {module.partition('.')[0]}"):
        read(start)
