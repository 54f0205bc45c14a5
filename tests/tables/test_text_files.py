import csv
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerandom import InputError
from rerandom.tables import read_table, read_trial
from tests.tables.twins import CLEAN, ROLES, assert_twin, frame, saved

HEADER, *ROWS = CLEAN.splitlines()
SEMICOLONS = CLEAN.replace(",", ";")
EUROPEAN = SEMICOLONS.replace(".", ",")


def lines(*parts):
    return "\n".join(parts) + "\n"


TWINS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows code page": CLEAN.encode("cp1252"),
    "accent apart from its letter": CLEAN.replace("ü", "u\u0308", 1),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 3).rstrip(),
    "NUL and Ctrl-Z": CLEAN.replace("Bern", "Bern\0") + "\x1a",
    "semicolons": SEMICOLONS,
    "bars": CLEAN.replace(",", "|"),
    "single spaces": CLEAN.replace(",", " "),
    "aligned spaces": frame().to_string(index=False),
    "space after the comma": CLEAN.replace(",", ", "),
    "all quoted": frame().to_csv(index=False, quoting=csv.QUOTE_ALL),
    "Excel's hint": "sep=;\n" + SEMICOLONS,
    "decimal commas": EUROPEAN,
    "decimal commas between spaces": EUROPEAN.replace(";", " "),
    "thousands points": EUROPEAN.replace("12500;", "12.500;").replace("48000", "48.000"),
    "thousands spaces": EUROPEAN.replace("1250000", "1\u00a0250\u202f000"),
    "thousands commas": CLEAN.replace("12500,", '"12,500",').replace("1250000", '"1,250,000"'),
    "lakhs": CLEAN.replace("1250000", '"12,50,000"'),
    "currency": re.sub(r",(\d+),(fe)?male", r",$\1.00,\2male", CLEAN),
    "title": "Baseline data of our trial, May\n\n" + CLEAN,
    "padded title": "Baseline,,,,,,\nExported:,2024-06-01,,,,,\n,,,,,,\n" + CLEAN,
    "group names above": "Who,,Body,,,,\n" + CLEAN,
    "empty rows": lines(HEADER, "", *ROWS[:2], ",,,,,,", "  ", *ROWS[2:], ",,,,,,", ""),
    "empty columns": lines(*(f",{line.replace(',', ',,', 1)},," for line in (HEADER, *ROWS))),
    "separator after each data row": lines(HEADER, *(f"{row}," for row in ROWS)),
    "totals and a footnote": CLEAN + "Total,,261,,,,\n\nSource: the clinic's own records\n",
    "unnamed index": frame().to_csv(),
    "R's row names": frame().to_csv(sep=" ", index_label=False, na_rep="NA"),
    "case and padding in the header": lines(HEADER.upper().replace(",", " , "), *ROWS),
    "case and padding in labels": CLEAN.replace("female", " Female ", 1).replace("Bern", "BERN ", 1),
    "dot for missing": CLEAN.replace(",,", ",.,"),
    "NA for missing": CLEAN.replace(",,", ", NA ,"),
    "day first": re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3/\2/\1", CLEAN),
    "month first": re.sub(r"20(\d\d)-0(\d)-(\d\d)", r"\2/\3/\1", CLEAN),
    "Stata's dates": frame().to_csv(index=False, date_format="%d%b%Y"),
    "named months": frame().to_csv(index=False, date_format="%B %d, %Y"),
    "rows reversed": lines(HEADER, *ROWS[::-1]),
}


@pytest.mark.parametrize("fault", TWINS)
def test_a_file_as_people_save_it_is_its_clean_twin(tmp_path, fault):
    assert_twin(saved(tmp_path, TWINS[fault]))


def test_a_clean_file_gives_its_values_and_no_notice(tmp_path):
    trial = assert_twin(saved(tmp_path, CLEAN))
    assert trial.notices == ()
    assert trial.ids[0] == "001017"
    assert trial.strata.labels == ("Bern", "Genève", "Zürich")
    values = {each.name: each.values for each in trial.covariates}
    np.testing.assert_array_equal(values["weight"], [71.5, 80.25, np.nan, 64.1, 90.1, 58.7])
    assert values["enrolled"][0] == 54 * 365 + 13 + 4  # years, leap days, days


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("Windows code page", "Western Windows.*'Zürich'"),
        ("title", "row 3.*'Baseline data"),
        ("totals and a footnote", "ending at row 7.*'Total'"),
        ("empty rows", "Empty rows"),
        ("R's row names", "row names"),
        ("case and padding in labels", "'BERN' = 'Bern'"),
        ("month first", "2024-01-05 to 2024-05-09"),
    ],
)
def test_a_guess_is_announced(tmp_path, fault, words):
    assert re.search(words, " ".join(read_trial(saved(tmp_path, TWINS[fault]), **ROLES).notices))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("\n \n,,\n", "empty"),
        (HEADER, "no rows"),
        (lines(*ROWS), "looks like a header.*header_row"),
        (CLEAN + CLEAN, "Row 8 .* repeats the header"),
        (lines(HEADER, ",,years,kg,CHF,,", *ROWS), "Row 2 .* units"),
        (CLEAN.replace("80.25", "80,25"), "Row 3 .* 8 fields"),
        (CLEAN.replace("80.25", "80,25").replace("2024-02-17", ""), "Row 3 .* 8 fields"),
        (CLEAN[:-25], "Row 7 .* 4 fields"),
        (CLEAN.replace("Bern", '"Bern', 1), "Row 5 .* quotation mark"),
        (CLEAN.replace("64.1", "-Inf"), "'weight' has an infinite value in row 5"),
        (CLEAN.encode().replace("è".encode(), b"\xe8", 1), "Line 3 .* not UTF-8"),
        ("<!DOCTYPE html>\n<table>", "not a table"),
        ('[{"patient": 1, "site": 2}]', "not a table"),
        (bytes(range(256)), "not a table"),
        (b"\x1f\x8b\x08", "compressed"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_a_broken_file_is_refused_by_its_cause(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read_trial(saved(tmp_path, content), **ROLES)


@pytest.mark.parametrize(
    ("content", "name", "setting", "expected"),
    [
        ("id;x\na;1.234\nb;950\n", "decimal", ",", [1234, 950]),
        ("id;x\na;1.234\nb;950\n", "decimal", "point", [1.234, 950]),
        ('id,x\na,"1,234"\nb,950\n', "decimal", ".", [1234, 950]),
        ("id,x\na,01/02/1970\nb,03/01/1970\n", "date_order", "dmy", [31, 2]),
        ("id,x\na,01/02/1970\nb,03/01/1970\n", "date_order", "mdy", [1, 59]),
        ("id,x\nМосква,1\nСамара,2\n".encode("cp1251"), "encoding", "cp1251", [1, 2]),
        ("id,x\nŁódź,1\nKraków,2\n".encode("cp1250"), "encoding", "cp1250", [1, 2]),
        ("id,x\n男,1\n女,2\n".encode("gbk"), "encoding", "gbk", [1, 2]),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(tmp_path, content, name, setting, expected):
    path = saved(tmp_path, content)
    with pytest.raises(InputError, match=f"{name}[=`]"):
        read_trial(path, id="id")
    assert read_table(path, **{name: setting}).covariate("x").values.tolist() == expected


def test_delimiter_and_header_row_can_be_given(tmp_path):
    path = saved(tmp_path, "a~b~c~d~e~f~g\n\n" + CLEAN.replace(",", "~"))
    assert_twin(path, delimiter="~", header_row=3)
    with pytest.raises(InputError, match="`header_row` is 2"):
        read_table(path, delimiter="~", header_row=2)


@pytest.mark.parametrize(
    ("content", "columns", "n_rows"),
    [
        ("Full name\nAnn Lee\nBo Chan\nCy Diaz\n", ("Full name",), 3),
        ("id\n1\n2\n", ("id",), 2),
        ("id,2019,2020\n1,5,6\n2,7,8\n", ("id", "2019", "2020"), 2),
        ("#,age\n1,5\n2,7\n", ("#", "age"), 2),
        ("id,,age\nP1,x,5\nP2,y,7\nP3,y,7\n", ("id", "Unnamed: 1", "age"), 3),
        ("id;weight, kg\n1;5,5\n2;7,5\n", ("id", "weight, kg"), 2),
        ('id,note\n1,"two\nlines"\n2,"a ""b"", c"\n', ("id", "note"), 2),
        ("state,x\nND,1\nNE,2\nSD,3\n", ("state", "x"), 3),
        ("health,x\ngood,1\ngood,2\naverage,3\n", ("health", "x"), 3),
        ("id,x\n#1,1\n#2,2\n#3,\n", ("id", "x"), 3),
        ("id,x\nA,\nB,2\nC,\n", ("id", "x"), 3),
        ("id,x\n1,>8\n2,2\n3,4\n4,5\n", ("id", "x"), 4),
    ],
)
def test_no_unit_is_mistaken_for_a_header_or_a_footer(tmp_path, content, columns, n_rows):
    table = read_table(saved(tmp_path, content))
    assert (table.columns, table.n_rows) == (columns, n_rows)


def test_rows_keep_their_numbers_across_blocks(tmp_path):
    rows = [f"P{number},{number / 8}" for number in range(25_000)]
    rows[20_000] = "P20000,12 kg"
    table = read_table(saved(tmp_path, lines("Title", "id,x", *rows)))
    assert table.ids("id").tolist() == [f"P{number}" for number in range(25_000)]
    with pytest.raises(InputError, match="'12 kg' in row 20003"):
        table.numbers("x")


@given(
    st.lists(st.floats(allow_infinity=False), min_size=1, max_size=12),
    st.sampled_from([",.", ";.", ";,", "\t,", "\t.", " .", " ,"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_numbers_come_back_to_the_bit(tmp_path_factory, values, marks, encoding):
    delimiter, decimal = marks
    values = [0.5, *values]
    rows = [f"P{at}{delimiter}{repr(value).replace('.', decimal)}" for at, value in enumerate(values)]
    path = saved(tmp_path_factory.getbasetemp(), lines(f"id{delimiter}x", *rows).encode(encoding))
    np.testing.assert_array_equal(read_table(path).numbers("x"), values)


@given(
    st.lists(
        st.tuples(st.integers(0, len(CLEAN)), st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b","]))
    )
)
def test_a_mangled_file_is_read_or_refused_but_never_crashes(tmp_path_factory, edits):
    content = bytearray(CLEAN.encode())
    for position, replacement in edits:
        content[position : position + 2] = replacement
    try:
        trial = read_trial(saved(tmp_path_factory.getbasetemp(), bytes(content)))
    except InputError as error:
        assert "table.csv" in str(error) or "Column" in str(error)
    else:
        assert all(len(each.values) == trial.n_rows for each in trial.covariates)
