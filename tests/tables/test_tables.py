"""Tables as people save them: the same numbers as from a clean file, or a message that names the doubt."""

import contextlib
import datetime
import io
import math
import random
import warnings

import numpy as np
import openpyxl
import pytest
from helpers import last, model, value_of
from hypothesis import given, settings
from hypothesis import strategies as st

import mottle
from mottle.tables import Reading, read_table


def table(text, *titles, **reading):
    return read_table(text if isinstance(text, bytes) else text.encode(), "t.csv", titles, Reading(**reading))


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "café,K\na,1.5\nb,2\n",
        "café;K\r\na;1,5\r\nb;2\r\n",
        "café\tk\ra\t1,5\rb\t2",
        'Survey of 2020\n\n# by "hand\n café , K ,\n\n"a, b", 1.5 ,\n# wet, windy\nb,2,\n,,\n',
        'café,K\na,"1,5"\nb,2\n',
        "sep=;\ncafé;K\na;1,5\nb;2",
        "Exported,2024-03-31\nby,me; not you\ncafé,K\na,1.5\nb,2",
        "Survey;;\n;;\n;café;K\n;a;1,5\n;b;2",
        "café K\na   1.5e+00\nb   2",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(text, encoding):
    found = table(text.encode(encoding), "K")
    assert (found.column("café"), found.numbers(found.column("K"))) == (0, [1.5, 2])


@pytest.mark.parametrize(
    ("text", "reading", "expected"),
    [
        ("# t,K\n1,1.5\n2,2", {}, [1.5, 2]),
        ("K\n1,5\n2\n", {}, [1.5, 2]),
        ("t;K\n1;1,234\n2;0,5", {}, [1.234, 0.5]),
        ("t;K\n0,5;1,234\n2;7", {}, [1.234, 7]),
        ("t;K\n0,5;1.234\n2;7", {}, [1234, 7]),
        ("t,K\n1,1.234\n2,7", {}, [1.234, 7]),
        ('t,K\n1,"1,234"\n2,"1,234,567.5"', {}, [1234, 1234567.5]),
        ("t;K\n1;1\xa0234,5\n2;−1’000\n3;１２", {}, [1234.5, -1000, 12]),
        ('t,K\n1,"1,234"', {"decimal": "point"}, [1234]),
        ('t,K\n1,"1,234"', {"decimal": "comma"}, [1.234]),
        ("t,K\n1,NA\n2,\n3,#N/A\n4,1", {}, [math.nan, math.nan, math.nan, 1]),
        (b"t,K\n\xc3\xa9,1\n\xe9,2", {}, [1, 2]),
    ],
)
def test_numbers(text, reading, expected):
    found = table(text, "K", **reading)
    np.testing.assert_array_equal(found.numbers(found.column("K"), gaps=True), expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('a,K\nx,"1,234"\n', "t.csv:2: '1,234' may have a decimal mark or a thousands mark.*decimal = \"comma\""),
        ("a;K\nx;1.234\ny;2,5\n", "t.csv:2: '1.234' may have"),
        ("a,K\nx,1\ny,1,5\nz,2\n", "t.csv:3: this row has 3 cells"),
        ("a,K\n1,1,5\n2,2,5\n3,3,5\n", "t.csv:2: this row has 3 cells"),
        ("a,K\nx,\ny,1\nz,2", "t.csv:2: a number is missing"),
        ("a,K\nday,cases\n1,2", "t.csv:2: 'cases' is not a number.* If this row holds units"),
        ("a,K\nx,1_000\n", r"not a number.*\n    x,1_000\n      \^{5}$"),
        ("a,K\nx,12%\n", "not a number"),
        ('K,a\n1,"wet\n2,dry\n3,dry', "t.csv:2: a quote opens here"),
        ("K,K\n1,2", "two columns are called"),
        ("a,K\n", "no rows"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
        (workbook(one=[["K"], [1]], two=[["K"], [2]]), 'sheet = "one" or sheet = "two"'),
        (workbook(one=[["K"], ["=1+1"]]), "the formula in A2 has no value"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_doubtful_table_is_refused(text, words):
    with pytest.raises(mottle.ModelError, match=words):
        found = table(text, "K")
        found.numbers(found.column("K"))


def test_another_code_page_is_noticed_and_can_be_named():
    content = "город,K\nТверь,1".encode("cp1251")
    with pytest.warns(mottle.ModelWarning, match="not UTF-8"):
        table(content)
    assert table(content, encoding="cp1251").texts(0) == ["Тверь"]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%m/%d/%y",
        "%d-%b-%y",
        "%d %B %Y",
        "%b %d, %Y",
        "%A, %B %dth, %Y",
        "%d%b%Y",
        "%G-W%V-%u",
        "%Y-%m-%dT%H:%M:%SZ",
        "%m/%d/%Y %I:%M %p",
        "%Y-%m-%d 02:00+02:00",
    ],
)
def test_the_usual_spellings_of_dates(spelling):
    days = [datetime.datetime(2024, 2, 4) + datetime.timedelta(n) for n in (0, 14, 26)]
    times, first = table("date;n\n" + "".join(f"{day:{spelling}};1\n" for day in days)).times(0)
    assert (times.tolist(), first) == ([0, 14, 26], days[0].replace(tzinfo=datetime.UTC).timestamp())


@pytest.mark.parametrize(
    ("cells", "start", "reading", "expected"),
    [
        ("03/04/2024 04/04/2024", None, {"dates": "day-first"}, [0, 1]),
        ("03/04/2024 04/04/2024", None, {"dates": "month-first"}, [0, 31]),
        ("03/04/2024 04/04/2024", "31/03/2024", {}, [3, 4]),
        ("03.04.2024 04.04.2024", datetime.date(2024, 4, 1), {}, [2, 3]),
        ("2024-01 2024-03", None, {}, [0, 60]),
        ("2024-01-01T06:00 2024-01-01T18:00", "2024-01-01", {}, [0.25, 0.75]),
        ("2024.03 2024.5", 2024, {}, [0.03, 0.5]),
        ("03/04/2024 04/04/2024", None, {}, 't.csv:2: .* 3 April 2024 or 4 March 2024.*dates = "day-first"'),
        ("24/03/10 24/03/11", None, {}, "year-first"),
        ("13/04/2024 04/13/2024", None, {}, "t.csv:3: this date is month-first, but others are day-first"),
        ("2023-02-28 2023-02-29", None, {}, "t.csv:3: this is not a date"),
        ("31/12/68 31/12/69", None, {}, "century"),
        ("2024-01-01T06:00Z 2024-01-01T18:00", None, {}, "time zone"),
        ("1 2", "2024-01-01", {}, "the times are numbers"),
    ],
)
def test_times(cells, start, reading, expected):
    found = table("\n".join(["when", *cells.split()]), **reading)
    with pytest.raises(mottle.ModelError, match=expected) if isinstance(expected, str) else contextlib.nullcontext():
        assert found.times(0, start)[0] == pytest.approx(expected)


def test_a_workbook_serves_as_edge_list_field_and_table_over_time(scratch):
    days = [datetime.date(2024, 2, 28), datetime.datetime(2024, 3, 1, 12)]
    (scratch / "all.xlsx").write_bytes(
        workbook(
            roads=[["Roads of the valley"], [], [None, "From", "To", "Weight"], [None, 7, "Genève", 1.234]],
            towns=[["node", "K"], ["Gene\u0300ve", "2,5"], [7, 1]],
            rain=[["date", "mm"], *([day, 4] for day in days)],
        )
    )
    rain = {"file": "all.xlsx", "column": "mm", "time": "date", "start": "2024-02-28"}
    parameters = {"K": {"file": "all.xlsx", "column": "K"}, "rain": rain}
    built = model("du/dt = rain*couple(K)", parameters=parameters, network="all.xlsx")
    assert built.space.network.nodes == ("7", "Genève")
    np.testing.assert_allclose(last(built, until=2.5), np.array([2.5, 1]) * 1.234 * 4 * 2.5)


def test_keys_in_the_model_settle_every_kind_of_table(scratch):
    for name, text in {"edges": "from;to;weight\na;b;1,500", "matrix": "0;1,500\n1,500;0", "K": "K\n2,000\n3"}.items():
        (scratch / f"{name}.csv").write_text(text)
    field = {"K": {"file": "K.csv", "column": "K", "decimal": "point"}}
    for space in ({"network": "edges.csv"}, {"matrix": "matrix.csv"}):
        with pytest.raises(mottle.ModelError, match="ambiguous"):
            value_of("couple(K)", parameters=field, **space)
        assert value_of("couple(K)", parameters=field, decimal="comma", **space).tolist() == [4.5, 3000]


def test_nodes_that_differ_only_in_case_draw_a_warning(scratch):
    (scratch / "edges.csv").write_text(",from,to\n0,Basel,Bern\n1,bern,Chur")
    with pytest.warns(mottle.ModelWarning, match="edges.csv:3: 'bern' and 'Bern' are two nodes"):
        model("du/dt = 0", network="edges.csv")


def test_a_long_table_keeps_every_row_and_its_line():
    found = table("# long\nt,y\n" + "".join(f"{n},{n / 8}\n" for n in range(25_000)))
    assert (found.numbers(1), found.place(24_999).line) == ([n / 8 for n in range(25_000)], 25_002)


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.integers(-9999, 9999), st.floats(-1e4, 1e4).map(lambda x: round(x, 3))), min_size=1, max_size=4
    ),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["", "Title, with a comma\n\n", "# remark\n"]),
    st.booleans(),
)
def test_a_table_is_read_rightly_or_refused(rows, separator, title, comma):
    cells = [(n, f'"{x}"'.replace(".", ",") if comma else x) for n, x in rows]
    text = title + "\n".join(separator.join(map(str, row)) for row in [("n", "x"), *cells])
    try:
        assert table(text, "x").numbers(1) == [x for _, x in rows]
    except mottle.ModelError as error:
        assert "ambiguous" in str(error)
        assert table(text, "x", decimal="comma" if comma else "point").numbers(1) == [x for _, x in rows]


def read_wholly(content):
    with warnings.catch_warnings(action="ignore", category=mottle.ModelWarning):
        try:
            found = table(content, "a")
            assert len(found.numbers(-1, gaps=True)) == len(found.times(0)[0]) == len(found.rows) > 0
        except mottle.ModelError as error:
            assert str(error).startswith("t.csv")


PIECES = [*'a1.,;\t\n\r"# -/:|²', "\n", "12", "234", "2024", "0000", "Mar", "T23:59", "e999", "NA", "sep=", "\ufeff"]


def test_any_text_or_bytes_give_a_table_or_a_model_error():
    draw = random.Random(0)
    for _ in range(3000):
        read_wholly("".join(draw.choices(PIECES, k=draw.randrange(16))))
    for _ in range(500):
        read_wholly(draw.choice([b"", b"\xff\xfe", b"a\0"]) + draw.randbytes(draw.randrange(20)))


def test_a_damaged_workbook_gives_a_table_or_a_model_error():
    whole, draw = workbook(one=[["a"], [1]]), random.Random(0)
    for _ in range(60):
        at = draw.randrange(len(whole))
        read_wholly(whole[:at] + draw.randbytes(1) + draw.choice([b"", whole[at + 1 :]]))
