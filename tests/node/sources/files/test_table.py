import gzip
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from coopsense.node.sources.base import Layout
from support.files import Opened, refused, write

START = datetime(2026, 1, 25, 10)
TEN = START.replace(tzinfo=UTC).timestamp()
DB = np.random.default_rng(1).normal(-80, 1, (60, 2)).round(2)
POWER = np.random.default_rng(2).normal(1500, 100, (60, 2)).round(3)


def rows(pattern, values=DB, step_s=1, start=START):
    """`pattern` may use the row's number n, its time t, seconds s, and its values a and b."""
    return [
        pattern.format(n=n, s=n * step_s, t=start + timedelta(seconds=n * step_s), a=a, b=b) + "\n"
        for n, (a, b) in enumerate(values)
    ]


def table(pattern, header="", values=DB, **options):
    return header + "\n" * bool(header) + "".join(rows(pattern, values, **options))


def european(text):
    return text.translate(str.maketrans(",.", ";,"))


PLAIN = table("{a:.2f},{b:.2f}", "roof,café")
TIMED = table("{t},{a:.2f},{b:.2f}", "time,roof,café")


@pytest.fixture
def read(tmp_path):
    return lambda text, **options: Opened(write(tmp_path / "a.csv", text), **options)


SAVED = {
    "clean": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "decimal commas": european,
    "sep line": lambda text: "sep=;\n" + european(text),
    "quoted": lambda text: '"' + european(text).replace(";", '","').replace("\n", '"\n"')[:-1],
    "spaces": lambda text: text.replace(",", "   "),
    "spaces and commas": lambda text: european(text).replace(";", " "),
    "title": lambda text: "Roof survey 2026, second try\n\n" + text,
    "padded title": lambda text: "Survey,,\n,,\n" + text + ",,\n,,\n",
    "settings": lambda text: "# by logger 1.2\nGain,20.7\nRate,2400000\n\n" + text,
    "units row": lambda text: text.replace("\n", "\n" + "," * ("time" in text) + "dBm,dBm\n", 1),
    "double spaced": lambda text: text.replace("\n", "\r\r\n"),
    "empty rows": lambda text: text.replace("\n", "\n\n", 3) + "\n  \n",
    "last separator": lambda text: text.replace("\n", ",\n"),
    "remarks": lambda text: text.replace("\n", ',"fine, so\nfar"\n'),
    "fence": lambda text: f"```csv\n{text}```\n",
    "markdown": lambda text: "|" + text.replace(",", " | ").replace("\n", "|\n|")[:-1],
    "minus sign": lambda text: text.replace(",-", ",\u2212"),
    "header again": lambda text: "".join(
        np.insert(text.splitlines(True), 9, text.split("\n")[0] + "\n")
    ),
    "a stray NUL": lambda text: text.replace("roof", "ro\0of"),
    "footer": lambda text: text + "End of export\n",
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("text", [PLAIN, TIMED], ids=["plain", "timed"])
def test_saved_any_way_it_equals_the_clean_file(read, text, way):
    opened = read(SAVED[way](text))
    assert_allclose(opened.decibels(), DB)
    assert [source.info.name for source in opened.sources] == ["a.csv:roof", "a.csv:café"]
    assert opened.info.row_s == (1 if text is TIMED else None)


@pytest.mark.parametrize(
    "text",
    [
        table("{a},{b}"),
        table("{a:e} {b:e}", "# roof shed"),
        table("{n},{a},{b}", ",0,1"),
        table("{a},{b}", "0,1"),
        table("{n},{a},{b}"),
        table("{n} {a} {b}", '"roof" "shed"'),
        table("{n},{a},{b}", '"roof","shed"'),
        table("{b},{t},{a}", "2,time,1", DB[:, ::-1]),
        table("{a} dBm,{b} dBm"),
        table("{t},{a},{b}") + "Total,-4800,-4800\n",
        table("{t},433.92,{a},{b},{a}", "time,freq,roof,shed,roof again"),
        table("{a},{b},{n}.5,{b}1", "roof,shed,other,temperature"),
    ],
    ids=lambda text: text[:30],
)
def test_only_energies_are_receivers(read, text):
    assert_allclose(read(text).decibels(), DB)


@pytest.mark.parametrize(
    "text",
    [
        table("{a}", "", POWER),
        table("{a:.18e}", "energy", POWER),
        table("{a}", "Energy on the roof\n", POWER),
        table("{a}", "0", POWER),
        table("{a:,.3f}", "energy", POWER),
        table("{a:,.3f}", "energy", POWER).replace(",", " ").replace(".", ","),
        table("{a:.3f}", "energy", POWER).replace(".", ","),
        table("{a:e}", "", POWER).replace(".", ","),
        table('"{a:,.3f}"', "", POWER),
        european(table("{s},{a:.3f}", "t,energy", POWER)),
        table("{a}", "generator at -82 dBm", POWER),
        table("{a}\n", "", POWER),
        "".join(f"{a},{10 * np.log10(a):.2f}\n" for a, _ in POWER).join(["power,power_db\n", ""]),
    ],
    ids=lambda text: text[:30],
)
def test_one_linear_column(read, text):
    assert_allclose(read(text).power(), POWER[:, :1])


@pytest.mark.parametrize(
    ("pattern", "header", "start_time", "local_start"),
    [
        ("{t:%FT%T.%f}Z", "", TEN, None),
        ("{t:%FT%T}+01:00", "", TEN - 3600, None),
        ("{t:%Y%m%dT%H%M%S}Z", "", TEN, None),
        ("{t}", "time (UTC)", TEN, None),
        ("{t:%d.%m.%Y %T}", "Zeit", None, TEN),
        ("{t:%m/%d/%y %I:%M:%S %p}", "when", None, TEN),
        ("{t:%d %b %Y %T}", "when", None, TEN),
        ("{t:%c}", "when", None, TEN),
        ("{t:%F,%T}", "date,time", None, TEN),
        ("{t:%T}", "time", None, None),
        ("{t:%M:%S}.0", "time", None, None),
        ("{s}", "time", None, None),
        ("{s} s", "t", None, None),
        ("{s}000", "elapsed_ms", None, None),
        ("1769335{s:03}", "", TEN - 200, None),
        ("1769335{s:03}000", "ts", TEN - 200, None),
    ],
)
def test_times_and_their_gaps(read, pattern, header, start_time, local_start):
    lines, expected = rows(pattern + ",{a}", step_s=2), DB[:, :1].copy()
    del lines[30:33], lines[7]
    expected[30:33] = expected[7] = np.nan
    opened = read(f"{header},level\n" * bool(header) + "".join(lines))
    assert_allclose(opened.decibels(), expected)
    info = opened.info
    assert (info.row_s, info.start_time, info.local_start) == (2, start_time, local_start)


def test_a_dotted_date_in_a_column_of_its_own_is_no_number(read):
    lines = (f"25.01.2026;10:00:{n:02};{a}\n" for n, (a, _) in enumerate(DB))
    info = read("Datum;Zeit;Pegel\n" + "".join(lines), time_zone="UTC").info
    assert (info.row_s, info.start_time, info.length) == (1, TEN, 60)


def test_dates_as_a_spreadsheets_numbers(read):
    lines = (f"{46047 + (36000 + n) / 86400:.10f},{a}\n" for n, (a, _) in enumerate(DB))
    info = read("time,level\n" + "".join(lines), time_zone="UTC").info
    assert (info.row_s, info.start_time, info.length) == (1, TEN, 60)


@pytest.mark.parametrize(
    ("text", "row_s"),
    [
        (table("{t:%T},{a}", start=START.replace(hour=23, minute=59, second=30)), 1),
        (table("{t:%d/%m/%Y %T},{a}", start=datetime(2026, 2, 1, 23, 59, 30)), 1),
        (table("{t:%F %T},{a}", step_s=0.1, start=START + timedelta(seconds=0.65)), 0.1),
        (table("{t:%F %H:%M},{a}", step_s=10), 10),
        ("".join(reversed(rows("{t},{a}"))), 1),
        (
            "".join(f"{n + n % 3 / 9:.3f},{a}\n" for n, (a, _) in enumerate(DB)).join(
                ["t,a\n", ""]
            ),
            1,
        ),
    ],
    ids=["midnight", "next day", "ten a second", "no seconds", "newest first", "jitter"],
)
def test_times_that_show_no_gap(read, text, row_s):
    opened = read(text)
    assert_allclose(opened.decibels(), DB[:, :1])
    assert opened.info.row_s == row_s


@pytest.mark.parametrize("word", ["", "NaN", "n/a", "#DIV/0!", "-inf", "-999", "about -80.1"])
@pytest.mark.parametrize("row", [0, 20])
def test_a_cell_without_a_value_is_a_gap(read, word, row):
    lines, expected = PLAIN.splitlines(True), DB.copy()
    lines[row + 1] = f"{word},{DB[row, 1]}\n"
    expected[row, 0] = np.nan
    assert_allclose(read("".join(lines)).decibels(), expected)


def test_a_row_of_empty_cells_is_a_gap_unless_told_otherwise(read):
    text = PLAIN.replace(f"\n{DB[5, 0]:.2f},{DB[5, 1]:.2f}", "\n,")
    assert np.flatnonzero(np.isnan(read(text).power()[:, 0])) == [5]
    assert_allclose(read(text, empty_rows="skip").decibels(), np.delete(DB, 5, axis=0))
    assert np.isnan(read('-80.1\n""\n-80.2\n').power()[1])


def test_a_cell_missing_between_spaces_costs_its_row(read):
    lines = rows("{a} {b}")
    lines[5] = f"       {DB[5, 1]}\n"
    assert np.isnan(read("".join(lines)).power()).sum(axis=1).nonzero()[0] == [5]


@pytest.mark.parametrize("cut", [2, 4, 5, 9])
def test_a_cut_last_line_costs_only_itself(read, cut):
    found = read(table("{a:e}", "", POWER)[:-cut]).power()
    assert_allclose(found[:59], POWER[:59, :1])
    assert np.isnan(found[59:]).all()


def test_a_repeated_row_is_left_out(read):
    lines = rows("{t},{a}")
    opened = read("".join(lines[:20] + lines[18:]))
    assert_allclose(opened.decibels(), DB[:, :1])
    assert "left out 2 rows" in opened.said


def test_positive_decibels(read):
    assert_allclose(read(table("{a}", "level (dB)", -DB)).decibels(), -DB[:, :1])
    assert_allclose(read(table("{a}", "", -DB), units="db").decibels(), -DB[:, :1])
    assert "--units db" in read(table("{a}", "", -DB)).said


@pytest.mark.parametrize(
    ("text", "flag", "options", "first"),
    [
        ("1.5\n\n2.5\n3.5\n", "--empty-rows", {"empty_rows": "gap"}, [1.5, np.nan, 2.5]),
        ("1.5\n\n2.5\n3.5\n", "--empty-rows", {"empty_rows": "skip"}, [1.5, 2.5]),
        ("12,5\n11,7\n13,2\n12,1\n", "--decimal", {"decimal": "comma"}, [12.5, 11.7]),
        ("12,5\n11,7\n13,2\n12,1\n", "--decimal", {"decimal": "point"}, [12, 11]),
        ("a;b\n1.234;987\n1.111;995\n", "--decimal", {"decimal": "comma"}, [1234, 1111]),
        ("1,234\t1,111\n1,432\t1,222\n", "--decimal", {"decimal": "point"}, [1234, 1432]),
        ("2.5\n3.5\n" * 20 + "-1\n", "--units", {"units": "linear"}, [2.5, 3.5]),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(tmp_path, text, flag, options, first):
    path = write(tmp_path / "a.csv", text)
    assert flag in refused(path)
    assert_allclose(Opened(path, **options).power()[: len(first), 0], first)


def test_day_or_month_is_asked_wherever_it_is_in_doubt(tmp_path):
    path = write(tmp_path / "a.csv", table("01/02/2026 {t:%T},{a}"))
    assert "--date-order" in refused(path)
    assert Opened(write(tmp_path / "b.csv", table("02/02/2026 {t:%T},{a}"))).info.length == 60
    assert "--date-order" in refused(path, time_zone="UTC")
    assert Opened(path, time_zone="UTC", date_order="mdy").info.start_time == TEN - 23 * 86400
    assert Opened(path, time_zone="UTC", date_order="dmy").info.start_time == TEN + 7 * 86400


def test_columns_and_code_page(read):
    text = TIMED.replace("café", "крыша (dBm)").encode("cp1251")
    for column in ("Крыша", "3"):
        assert_allclose(read(text, encoding="cp1251", columns=(column,)).decibels(), DB[:, 1:])


@pytest.mark.parametrize("header", ['"roof","shed"', '"","roof","shed"', "time roof shed"])
def test_a_header_with_a_name_less_still_names_the_right_columns(read, header):
    text = table("{t} {a} {b}" if " " in header else "{n},{a},{b}", header)
    assert_allclose(read(text, columns=("roof",)).decibels(), DB[:, :1])


def test_row_interval(read):
    assert read(PLAIN, row_s=0.5).info.row_s == 0.5
    info = read(table("{s},{a}", "t,a", step_s=100), row_s=0.1).info
    assert (info.row_s, info.length) == (0.1, 60)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("roof,shed\n", {}, "without rows of numbers"),
        ("0\n" * 50, {}, "all zeros"),
        (table("{s},", "time,roof"), {}, "without values"),
        (TIMED, {"columns": ("attic",)}, "2 roof"),
        (TIMED, {"columns": ("time",)}, "is no energy"),
        (TIMED, {"units": "linear"}, "--units db"),
        (TIMED, {"encoding": "runes"}, "not an encoding"),
        (european(PLAIN), {"decimal": "point"}, "is no number"),
        (european(PLAIN).replace(";", ","), {}, "both separator and decimal"),
        (table("{t},1,{a}\n{t},2,{b}", "time,channel,level"), {}, "several channels"),
        (table("{t},a,{a},{b}\n{t},b,{b},{a}1", "time,id,x,y"), {}, "--column: x, y"),
        (table("{t},a,{a}\n{t},b,{b}", "time,id,db"), {"columns": ("c",)}, "no receiver 'c'"),
        (table("{t},433{n:03},{a}", "time,freq,level"), {}, "no single trace"),
        (table("{a},{b}", "I,Q"), {}, "IQ samples"),
        (",".join(map(str, DB[:, 0])), {}, "one row per window"),
        (table("{s},{a}", "t,a", step_s=9) + table("{s}.5,{b}", step_s=9), {}, "line 62"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_bad_input(tmp_path, text, options, message):
    assert message in refused(write(tmp_path / "a.csv", text), **options)


def test_a_long_table_comes_in_blocks_and_a_long_gap_costs_nothing(read):
    values = np.resize(DB[:, 0], 45_000)
    numbers = np.arange(45_000) + 10**10 * (np.arange(45_000) >= 43_000)
    text = "row,a\n" + "".join(map("{},{}\n".format, numbers, values))
    blocks = list(read(text).sources[0].blocks(Layout(None, 10, None, skip=10)))
    assert [block.first_epoch for block in blocks] == [0, 4000, 10**9 + 4299]
    found = np.concatenate([block.power.ravel() for block in blocks])
    assert_allclose(10 * np.log10(found), values[10:])
