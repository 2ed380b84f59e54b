"""Text tables: every way of saving one gives the same numbers, or a message that names the doubt."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexbin import FlexbinError
from flexbin.readers.tables import read_table, text

CLEAN = "event,mass\nA,1234.5\nB,-0.25\nC,7\n"
MASS = [1234.5, -0.25, 7.0]
FLOATS = st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=20)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "table.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


SAVED_FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "  event   mass\n  A     1234.5\n  B\t-0.25\n  C   7  \n",
    "pipes": CLEAN.replace(",", " | "),
    "markdown": "```\n| event | mass |\n|---|--:|\n| A | 1234.5 |\n| B | -0.25 |\n| C | 7 |\n```\n",
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "decimal comma and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal comma": 'event,mass\nA,"1234,5"\nB,"-0,25"\nC,7\n',
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": "event;mass\nA;1.234,5\nB;-0,25\nC;7\n",
    "typography": CLEAN.replace("1234", "1\u202f234").replace("-", "\u2212").replace("7", "\uff17"),
    "fortran": CLEAN.replace("1234.5", "1.2345D+03"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.strip(),
    "title": "Masses of 2024\n\n" + CLEAN,
    "padded title": "Masses,\n,\n" + CLEAN,
    "delimiter hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": "# made today\n" + CLEAN.replace("B,", "# second run\nB,"),
    "commented header": "# made today\n# " + CLEAN,
    "units": CLEAN.replace("mass\n", "mass\n,[kg]\n"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n \n") + ",\n",
    "case and spaces": CLEAN.replace("event,mass", " Event , MASS "),
    "trailing delimiters": "event,mass\nA,1234.5,\nB,-0.25,\nC,7,\n",
    "quotes": '"event","mass"\n"A" ,"1234.5"\n"B", "-0.25"\n"C","7"\n',
    "note on two lines": 'event,mass,note\nA,1234.5,"one,\ntwo"\nB,-0.25,5" tall\nC,7,\n',
    "R row names": '"event" "mass"\n"1" "A" 1234.5\n"2" "B" -0.25\n"3" "C" 7\n',
    "pandas index": ",event,mass\n0,A,1234.5\n1,B,-0.25\n2,C,7\n",
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_read_like_the_clean_one(read, form):
    table = read(SAVED_FORMS[form])
    assert table.numbers("mass").tolist() == MASS
    assert table.labels("event").tolist() == ["A", "B", "C"]
    assert len(table) == 3 and not table.warnings


@given(FLOATS, st.sampled_from([",.", "\t.", " .", "|.", ";,", "\t,"]), st.booleans())
def test_floats_written_by_pandas_come_back_exactly(read, values, marks, index):
    frame = pd.DataFrame({"x": values, "y": 0.5})
    table = read(frame.to_csv(sep=marks[0], decimal=marks[1], index=index))
    assert table.numbers("x").tobytes() == np.array(values).tobytes()


@given(FLOATS, st.integers(1, 3), st.booleans(), st.sampled_from(" ,\t"))
def test_savetxt_comes_back_exactly(tmp_path_factory, values, width, named, delimiter):
    path = tmp_path_factory.getbasetemp() / "savetxt.txt"
    header = " ".join("abc"[:width]) if named else ""
    np.savetxt(path, np.column_stack([values] * width), header=header, delimiter=delimiter)
    table = read_table(path)
    assert table.columns == (("a", "b", "c") if named else ("col1", "col2", "col3"))[:width]
    assert table.numbers(table.columns[-1]).tolist() == values


@pytest.mark.parametrize(
    "content, message",
    [
        ("x\n1\n\n2\noops\n", "line 5: 'oops' in column 'x' is not a number"),
        ("x\n2\n1_0\n", "line 3: '1_0'"),
        ("x\n<5\n2\n3\n", "line 2: '<5'"),
        ("x\n#DIV/0!\n2\n3\n", "line 2: '#DIV/0!'"),
        ('x,note\n1,"a\nb"\n2,c\nTrue,d\n', "line 5: 'True'"),
        ("x\noops\n2\n3\n", "line 1 .* and line 2 .* could each be the header"),
        ("event,x\nA,oops\nB,2\nC,3\n", "could each be the header"),
        ("w x y\n1 2 3\n4 6\n7 8 9\n", "line 3: '4 6' has 2 cell"),
        ("w,x\n1,2\n3,4,5\n6,7\n", "line 3: '3,4,5' has 3 cell"),
        ('x,note\n1,"open\n2,b\n3,c\n', "line 2"),
        ("w,x\n7,2,3\n4,5,6\n", "nor a header for the 3 columns"),
        ("name,x\na,1\nb,2\nTotal,3\n", "line 4: the row 'Total'"),
        ("x,x\n1,2\n", "2 columns called 'x'"),
        ("a,b\n1,2\n", "no column 'x'. Its columns are: 'a', 'b'"),
        ("x;y\n1,5;a\n2,5;b\n3.5;c\n", "line 4: '3.5' .* decimal mark ','"),
        ('x,y\n1.5,a\n"3,600",b\n', "line 3: .* could be 3.600 or 3600"),
        ("x\n" + "1\n" * 3000 + "2\x003\n", "line 3002 holds binary data"),
        ("# nothing\n\n", "is empty"),
        (b"PK\x03\x04\x00", "spreadsheet"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "truncated"),
        ("n,x\né,1\n".encode() + "é,2\n".encode("cp1252"), "mixes UTF-8"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(FlexbinError, match=message):
        read(content).numbers("x")


@pytest.mark.parametrize(
    "content, with_point, with_comma",
    [
        ('x,n\n"1,234",a\n', [1234], [1.234]),
        ("x;n\n1.234;a\n5.678;b\n", [1.234, 5.678], [1234, 5678]),
        ("x\tn\n1,234\ta\n", [1234], [1.234]),
    ],
)
def test_the_decimal_option_settles_thousands(read, content, with_point, with_comma):
    with pytest.raises(FlexbinError, match="--decimal"):
        read(content).numbers("x")
    assert read(content, decimal=".").numbers("x").tolist() == with_point
    assert read(content, decimal=",").numbers("x").tolist() == with_comma


def test_decimal_commas_without_a_header(read):
    assert read("1,5 2,5\n3,5 4,5\n").numbers("col1").tolist() == [1.5, 3.5]
    with pytest.raises(FlexbinError, match="separated by ',' or by ' '"):
        read("A 1,5\nB 2,5\n")


def test_one_number_or_two_columns(read):
    for content in ("x\n3,6\n1,8\n", "3,6\n1,8\n"):
        with pytest.raises(FlexbinError, match="one number or two columns"):
            read(content)
        table = read(content, decimal=",")
        assert table.numbers(table.columns[0]).tolist() == [3.6, 1.8]
    assert read("3,6\n1,8\n", delimiter=",").numbers("col2").tolist() == [6, 8]
    assert read("x\n3,6\n2\n1,8\n").numbers("x").tolist() == [3.6, 2, 1.8]


@pytest.mark.parametrize("cell", ['""', "NA", "nan", "#N/A", "--"])
@pytest.mark.parametrize("header", ["x\n", ""])
def test_missing_cells_are_nan_wherever_they_are(read, cell, header):
    table = read(f"{header}{cell}\n1\n2\n{cell}\n3\n{cell}\n")
    np.testing.assert_array_equal(table.numbers(table.columns[0]), [np.nan, 1, 2, np.nan, 3, np.nan])


@pytest.mark.parametrize(
    "content, warning",
    [
        ("x\n1\n\n2\n", "skipped 1 .* line 3"),
        ("n,x\na,1\n,\n#b,2\nc,3\n", "skipped 2 .* line 3"),
        ("0\n1.5\n2.5\n", "pandas writes such a header"),
        ("My masses\nmass\n1\n2\n", "Line 2 .* taken as the header"),
    ],
)
def test_doubtful_lines_are_reported(read, content, warning):
    assert pd.Series(read(content).warnings).str.contains(warning).tolist() == [True]


def test_code_pages(read):
    table = read("größe\n1.5\n".encode("cp1252"))
    assert table.columns == ("größe",) and "--encoding" in table.warnings[0]
    table = read("масса\n1.5\n".encode("cp1251"), encoding="cp1251")
    assert table.columns == ("масса",) and not table.warnings


@pytest.mark.parametrize("option", [{"encoding": "klingon"}, {"delimiter": "ab"}, {"decimal": ";"}])
def test_bad_options(read, option):
    with pytest.raises(FlexbinError, match=f"--{next(iter(option))}"):
        read(CLEAN, **option)


def test_labels_keep_their_spelling(read):
    assert read("event,x\n01,1\n1,2\n1.10,3\n").labels("event").tolist() == ["01", "1", "1.10"]


def test_an_exact_name_wins_over_another_case(read):
    table = read("m,M,z\n1,2,3\n")
    assert (table.find("M"), table.find("absent", " Z "), table.find("absent")) == ("M", "z", None)


def test_rows_and_lines_carry_across_blocks(read, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_ROWS", 4)
    table = read("x,y\n" + "".join(f"{i}.5,{'bad' if i == 9 else i}\n\n" for i in range(11)))
    assert table.numbers("x").tolist() == [i + 0.5 for i in range(11)]
    with pytest.raises(FlexbinError, match="line 20: 'bad'"):
        table.numbers("y")


CELLS = [
    "1",
    "-2.5e3",
    " 3 ",
    "\t4",
    "A b",
    "é",
    "1_0",
    "1,5",
    "nan",
    "1e",
    "0x1p3",
    "٣",
    "",
    "-",
    "#",
    '"',
    "\0",
    "\x0c",
    "\xa0",
]


@settings(max_examples=150)
@given(
    st.lists(st.lists(st.sampled_from(CELLS[:4] * 12 + CELLS), min_size=3, max_size=3), min_size=1, max_size=8),
    st.sampled_from([",", "\t", " ", ";", "  "]),
    st.sampled_from([1, 2, 2, 3]),
    st.sampled_from(["", "\n", "\n\n", "\n7\n"]),
)
def test_the_bulk_reading_agrees_with_the_careful_one(read, rows, delimiter, width, ending):
    content = "\n".join(delimiter.join(row[:width]) for row in ["abc", *[["1.5", "2", "3"]] * 9, *rows]) + ending

    def outcome():
        found = []
        try:
            table = read(content)
            found += [table.warnings, [table.place(row) for row in range(len(table))]]
            found += [table.labels(name).tolist() for name in table.columns]
            found.extend(repr(table.numbers(name).tolist()) for name in table.columns)
        except FlexbinError as error:
            found.append(str(error))
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_ROWS", 3)
        fast = outcome()
        patch.setattr(text, "plain_block", lambda *_: None)
        patch.setattr(text, "plain_column", lambda *_: None)
        assert fast == outcome()


@pytest.mark.parametrize("form", ["clean", "tabs", "aligned"])
def test_clean_rows_are_never_read_one_by_one(read, monkeypatch, form):
    monkeypatch.setattr(text, "split_rows", lambda lines, *_: [pytest.fail(line) for line in lines])
    monkeypatch.setattr(text, "plain_floats", lambda *_: pytest.fail("cell by cell"))
    assert read(SAVED_FORMS[form]).numbers("mass").tolist() == MASS
