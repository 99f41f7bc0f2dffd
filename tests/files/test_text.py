import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest

import epbench as eb
from epbench.files import _split
from tests.files.samples import BASE, assert_same_fit, cycle, notes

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
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "each line one cell": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "space before quotes": CLEAN.replace(",Genève", ', "Genève"'),
    "comment among the rows": "\n".join([HEADER, *ROWS[:2], "# second wave", *ROWS[2:]]),
    "row of units": "\n".join([HEADER, ",years,kg,", *ROWS]),
    "readr's row names": f"...1,{HEADER}\n" + "".join(f"{i},{row}\n" for i, row in enumerate(ROWS)),
    "trailing separator in some rows": CLEAN.replace("Genève\n", "Genève,\n"),
    "an exact copy of a column": "\n".join(f"{line},{line.split(',')[1]}" for line in CLEAN.splitlines()),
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


def assert_expected(table):
    pd.testing.assert_frame_equal(table.astype(object), EXPECTED.astype(object))


@pytest.mark.parametrize("name", TWINS)
def test_twins_of_a_clean_file(read, name):
    assert_expected(read(TWINS[name]))


@pytest.mark.parametrize(
    ("content", "message", "options", "column"),
    [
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
        ("id,y\n1,0,\n2,1,recheck\n3,0,\n", "line 3 has 3 cells .*'recheck'"),
        ('y,x\n0,"two\nlines"\n1,a\n1,b,c\n', "line 5 has 3 cells"),
        ('y,x,z\n0,a,1\n0,",2\n1,",3\n1,b,4\n', "line 3 opens a quotation"),
        ('y,x,z\n0,"a,1\n0,b,2\n1,"c",3\n1,b,4\n', "line 2 opens a quotation"),
        ("<html><table><tr><td>1</td></tr></table></html>", "web page"),
        (b"\x80\x04cos\nsystem\n.", "pickle"),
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


@pytest.mark.parametrize(
    "content",
    [
        "34,a,present\n51,b,absent\n47,a,absent\n",
        "P001,34,1\nP002,51,0\nP003,47,0\n",
        "Alice,34,NA\nBob,51,0\nCarol,47,0\n",
        "a,no,north\nb,yes,north\na,yes,south\nb,no,south\n",
    ],
)
def test_a_file_without_a_header_keeps_its_first_row(read, content):
    with pytest.raises(eb.InputError, match=r"line 1 holds data.*--column-names"):
        read(content)
    table = read(content, column_names="u,v,w")
    assert (list(table), len(table)) == (["u", "v", "w"], content.count("\n"))


def test_names_may_be_numbers(read):
    assert list(read("land,2019,2020\nPeru,1,2\nChad,3,4\n")) == ["land", "2019", "2020"]
    assert list(read("id,1,2,3\n7,0,1,0\n8,1,1,0\n")) == ["id", "1", "2", "3"]
    assert list(read("name,5,10\nAl,0,1\nBo,1,1\n", skip_rows=0)) == ["name", "5", "10"]


@pytest.mark.parametrize("column", [0, 1, 3])
@pytest.mark.parametrize("remark", ["cough, fever, rash,\nbetter by day 3", 'a "b",\n\nc,d,e,f,g\n', "1\n2"])
def test_line_breaks_in_quoted_cells(read, column, remark):
    table = BASE.copy()
    table.insert(column, "remark", cycle("fine", "fine", remark))
    found = read(table.to_csv(index=False))
    assert found.remark.tolist() == table.remark.str.strip().tolist()
    assert found.age.tolist() == BASE.age.tolist()


@pytest.mark.parametrize("ids", [[], [[f'{{"ImportId":"QID{j}"}}' for j in range(3)]]])
def test_a_survey_tools_extra_headings(read, ids):
    questions = [["Would you come again?", "How old are you,\nin years?", "Which leaflet did you get?"]]
    table = read(pd.concat([pd.DataFrame(questions + ids, columns=BASE.columns), BASE]).to_csv(index=False))
    assert_same_fit("y ~ age + arm", table, BASE)
    assert "further headings" in notes(table)


def test_a_first_row_of_unknowns_is_data(read):
    with pytest.warns(UserWarning, match="unknown"):
        assert len(read("a,b,c\nunknown,unknown,x\n1,2,y\n3,4,z\n5,6,z\n")) == 4


def test_a_repeated_name_blocks_only_the_model_that_uses_it(read):
    table = read(pd.concat([BASE, BASE.age.rename("x"), BASE.y.rename("x")], axis=1).to_csv(index=False))
    assert_same_fit("y ~ age + arm", table, BASE)
    assert "2 columns are named 'x'" in notes(table)
    for formula in ("y ~ x", "y ~ ."):
        with pytest.raises(eb.InputError, match="two columns named 'x'"):
            eb.Model.from_formula(formula, table)


@pytest.fixture(scope="module")
def long_file():
    """More distinct values than a factor can have, which are read another way."""
    return "id;x;y\n" + "".join(f"{i};{i}.25;{i % 2}\n" for i in range(12_000))


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ("12000;NA;1", [12_000, None, 1]),
        ("12000; 1 250.5 ;1", [12_000, 1250.5, 1]),
        ("007;2;1", ["007", 2, 1]),
        ("12000;2;01", [12_000, 2, "01"]),
        ("12000;<5;1", [12_000, "<5", 1]),
        ("12000;2,5;1", [12_000, "2,5", 1]),
        ("Total;71997000;6000", [11_999, 11_999.25, 1]),
        ("Source: the registry", [11_999, 11_999.25, 1]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*mostly numbers")
def test_an_oddity_on_the_last_line_is_not_missed(read, long_file, last, expected):
    row = read(long_file + last).astype(object).iloc[-1]
    assert [None if pd.isna(cell) else cell for cell in row] == expected


def test_a_fault_on_the_last_line_is_named(read, long_file):
    with pytest.raises(eb.InputError, match="line 12002 has 2 cells"):
        read(long_file + "1;2")
    with pytest.warns(UserWarning, match="'<5'.*row 12001"):
        read(long_file + "1;<5;0")
    with pytest.warns(UserWarning, match="'2,5'.*row 12001"):
        read(long_file + "1;2,5;0")


@pytest.mark.parametrize("remark", ["plain", '"a\n\n\n\nb"', '"c,d"'])
def test_a_large_file_is_split_in_parts_with_the_same_result(read, monkeypatch, remark):
    for rows in range(20, 28):  # so that the cuts fall in different places
        content = "x,note,y\n" + "".join(f"{i},{remark},1{',' * (i % 7 == 3)}\n" for i in range(rows))
        with monkeypatch.context() as patch:
            patch.setattr(_split, "_LEAST_PART", 10)
            patch.setattr(_split, "_THREADS", 3)
            in_parts = read(content)
        pd.testing.assert_frame_equal(in_parts, read(content))
        assert in_parts.x.tolist() == list(range(rows))


def test_a_late_space_before_quotes(read):
    assert read("y,x\n" + "0,a\n" * 400 + '1, "a"\n1, "b,c"\n').x.unique().tolist() == ["a", "b,c"]
