import datetime
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from macrodiff.data.selection import available, select

CLEAN = pd.DataFrame(
    {"gdp": [1234.5, 1250.0, np.nan, 1300.25, 1310.0], "rate": [0.5, -1.25, 2.0, 3.0, 1e-3]},
    pd.period_range("1990Q2", periods=5, freq="Q", name="period"),
)
TEXT = "date,gdp,rate\n1990Q2,1234.5,0.5\n1990Q3,1250,-1.25\n1990Q4,,2\n1991Q1,1300.25,3\n"
TEXT += "1991Q2,1310,1e-3\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("data") / "data.csv"

    def read(contents, **options):
        file.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return md.read_data(file, **options)

    return read


def assert_clean(frame):
    pd.testing.assert_frame_equal(frame, CLEAN, check_exact=True)


@pytest.mark.parametrize(
    "contents",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("Donn\u00e9es trimestrielles\n" + TEXT).encode("cp1252"),
        gzip.compress(TEXT.encode(), mtime=0),
        TEXT.replace("\n", "\r"),
        TEXT.replace(",", "\t"),
        TEXT.replace(",", " | "),
        TEXT.replace(",,", ",NA,").replace(",", "   "),
        "sep=;\n" + TEXT.replace(",", ";").replace(".", ","),
        TEXT.replace(",", ";").replace(".", ",").replace("1234", "1.234").replace("1250", "1.250"),
        TEXT.replace("1234.5", '"1,234.5"').replace("1250", "1 250").replace("-1.25", "(1.25)"),
        TEXT.replace("-1.25", "\u22121.25").replace("1e-3", "1D-3"),
        *(TEXT.replace(",,", f",{mark},") for mark in ("NA", "NaN", ".", "#N/A", "..", "n/a", "-")),
        "National accounts, 1990 to 1991\nUpdated,2024\n\n,,\n" + TEXT + "\nSource: me, myself\n",
        TEXT.replace("rate\n", "rate\nQuarter,Billions of dollars,Per cent\n"),
        TEXT.replace("\n1991Q1", "\n\n,,\n1991Q1") + "Total,1,2\n",
        TEXT.replace("date,gdp,rate", " Date , gdp ,rate ").replace("\n", ",,\n"),
        TEXT.replace("rate\n", "rate\n,-,-\n"),
        TEXT.replace("date,", ""),
        TEXT.replace("\n199", "\nUS,199").replace("date", "country,date"),
        "\n".join([TEXT.split()[0], *TEXT.split()[:0:-1]]),
        CLEAN.T.to_csv(),
    ],
)
def test_a_text_file_as_people_save_it(read, contents):
    assert_clean(read(contents))


@pytest.mark.parametrize(
    "spell",
    [
        *("{y}:{q}", "{y}-Q{q}", "{y} q{q}", "Q{q} {y}", "{q}Q{short}", "{y}.{q}", "{y}{q}"),
        *("{y}:0{q}", "{y}-{m:02}-30", "{y}-{first:02}-01 00:00:00", "{y}M{m:02}", "{decimal}"),
        *("{first}/1/{y}", "01/{first:02}/{y}", "30.{m:02}.{y}", "{name}-{short}", "{y}{m:02}30"),
        *("{serial}", "{y}-{roman}"),
    ],
)
def test_quarters_however_they_are_written(read, spell):
    def spelt(period):
        y, q = period.year, period.quarter
        day = datetime.date(y, 3 * q, 30)
        return spell.format(
            y=y, q=q, m=3 * q, first=3 * q - 2, short=y % 100, decimal=y + (q - 1) / 4,
            name=day.strftime("%b"), roman=["I", "II", "III", "IV"][q - 1],
            serial=(day - datetime.date(1899, 12, 30)).days,
        )  # fmt: skip

    assert_clean(read(CLEAN.rename(index=spelt).to_csv()))


@pytest.mark.parametrize(
    ("dates", "first"),
    [
        ("1990 1991 1992", "1990"),
        ("1990-12-31 1991-12-31 1992-12-31", "1990"),
        ("1/1/1990 1/1/1991 1/1/1992", "1990"),
        ("1990M11 1990M12 1991M01", "1990-11"),
        ("1990:11 1990:12 1991:1", "1990-11"),
        ("199011 199012 199101", "1990-11"),
        ("Dec-99 Jan-00 Feb-00", "1999-12"),
        ("7 8 9", "7"),
    ],
)
def test_other_frequencies(read, dates, first):
    frame = read("date,a\n" + "".join(f"{date},1\n" for date in dates.split()))
    assert (str(frame.index[0]), len(frame)) == (first, 3)


def test_excel_parquet_matlab_and_frames(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    page = book.create_sheet("numbers")
    for row in [["A title"], [], [None, "gdp", " rate"]]:
        page.append(row)
    for period, row in CLEAN.iterrows():
        page.append([period.start_time, *(None if np.isnan(v) else v for v in row)])
    book.save(tmp_path / "a.xlsx")
    CLEAN.to_parquet(tmp_path / "a.parquet")
    vectors = {"year": CLEAN.index.year, "quarter": CLEAN.index.quarter, **CLEAN, "other": [1, 2]}
    scipy.io.savemat(tmp_path / "a.mat", {name: np.array(v) for name, v in vectors.items()})
    files = sorted(tmp_path.iterdir())
    for source in [*files, CLEAN, CLEAN.to_timestamp(), CLEAN.reset_index(), dict(CLEAN)]:
        assert_clean(md.read_data(source))
    with pytest.raises(md.InputError, match="other is there, but it has 2 values"):
        select(tmp_path / "a.mat", ["other"])

    page["B5"] = "=B4+1"
    book.copy_worksheet(page)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(md.InputError, match="tables in several sheets"):
        md.read_data(tmp_path / "a.xlsx")
    with pytest.raises(md.InputError, match=r"'numbers', row 5: gdp is .*never calculated"):
        md.read_data(tmp_path / "a.xlsx", sheet="numbers")


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (TEXT.replace("1990Q4,,2\n", ""), "line 4: there is a gap .* between 1990Q3 and 1991Q1"),
        (TEXT.replace("1990Q4", "1990Q3"), "line 4: the date 1990Q3 repeats that of line 3"),
        (TEXT.replace("1991Q2", "1991Q7"), "line 6: '1991Q7' is not a date"),
        (TEXT.replace("1990Q2", "199OQ2"), "line 2: '199OQ2' is not a date"),
        (TEXT.replace("1990Q4", ""), "line 4: the date is missing"),
        (TEXT.replace("1250", "125o"), "line 3: gdp is '125o', not a number"),
        (TEXT.replace(",0.5", ",5%"), "line 2: rate is '5%'.*percentage"),
        (TEXT.replace(",0.5", ',"0,5"'), "line 2: rate is '0,5'.*decimal mark"),
        (TEXT.replace(",0.5", ",0,5"), "line 2: the row has 4 cells, but the header has 3"),
        (TEXT.replace("1250,", ""), "line 3: the row has 2 cells"),
        (TEXT.replace(",3\n", ",-999\n"), "line 5: rate is -999, which may stand for a missing"),
        (TEXT.replace("rate", "gdp"), "several columns named 'gdp'"),
        (TEXT.partition("\n")[2], "no row with a name for each series"),
        ("a;b\n1.234;2\n1.250;3\n", "line 2: a is '1.234'.*fraction or thousands"),
        ("a,b\n1,2\n,\n3,4\n", "line 3: the row is empty, and there are no dates"),
        ("date,a\n1/2/1990,1\n1/3/1990,2\n", "day or the month first"),
        ("", "no table of numbers"),
        (b"PK\x03\x04 cut short", "Cannot read"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, contents, message):
    with pytest.raises(md.InputError, match=message):
        read(contents)


def test_options_settle_what_is_ambiguous(read):
    assert read("a;b\n1.234;2\n", decimal=",").a.tolist() == [1234]
    assert_clean(read(TEXT.replace(",,", ",-999,"), missing=[-999]))
    assert_clean(read(TEXT.replace(",,", ",secret,"), missing=["secret"]))


def test_selection_forgives_case_and_names_what_is_lacking():
    chosen = select(CLEAN, ["GDP"], sample=("1991:1", None))
    assert chosen.GDP.tolist() == [1300.25, 1310]
    assert len(select(CLEAN.iloc[2:], ["gdp", "rate"])) == 2
    assert len(select(CLEAN, ["gdp"], missing="allow")) == 5
    assert available(CLEAN, ["Rate", "rate", "GDP", "k"]) == ["rate", "GDP"]
    for names, options, message in [
        (["rates"], {}, "no series rates. Did you mean 'rate'"),
        (["gdp"], {}, "gdp has no value for 1990Q4"),
        (["rate"], {"least": 6}, r"too few observations. The sample has 5 \(1990Q2 to 1991Q2\)"),
        (["rate"], {"sample": ("1980Q1", None)}, "not one of the data's, 1990Q2 to 1991Q2"),
        (["Rate", "RATE"], {}, "not clear which"),
    ]:
        with pytest.raises(md.InputError, match=message):
            select(CLEAN, names, **options)


@settings(max_examples=40)
@given(
    st.lists(st.floats(-1e9, 1e9, allow_subnormal=False), min_size=4, max_size=12),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (";", "."), (" ", ".")]),
    st.sampled_from(["Y", "Q", "M"]),
)
def test_what_pandas_writes_is_read_back_exactly(read, values, marks, frequency):
    index = pd.period_range("1987", periods=len(values), freq=frequency, name="period")
    frame = pd.DataFrame({"a": values, "b": 0.5}, index)
    found = read(frame.to_csv(sep=marks[0], decimal=marks[1]), missing=[])
    pd.testing.assert_frame_equal(found, frame, check_exact=True)


@settings(max_examples=150)
@given(st.text('0129Q,;.-/ \n"ae:', max_size=40))
def test_any_text_gives_data_or_a_clear_error(read, text):
    try:
        frame = read("date,a\n" + text)
    except md.InputError as error:
        assert "data.csv" in str(error)
    else:
        assert not np.isinf(frame.to_numpy()).any()


@pytest.mark.parametrize(
    ("frequency", "date", "expected"),
    [
        ("Q", "1990:04", "1990Q4"),
        ("Q", "1990-07", "1990Q3"),
        ("Q", "1990-05-31", "1990Q2"),
        ("M", "1990-04", "1990-04"),
        ("Y", "1991Y", "1991"),
        ("Q", "1990-04", None),
        ("Q", "1990Y", None),
        ("M", "1990Q1", None),
        ("D", "Jan 1990", None),
    ],
)
def test_a_samples_date_is_one_period_or_refused(frequency, date, expected):
    data = pd.DataFrame({"x": range(8)}, pd.period_range("1990-01-01", periods=8, freq=frequency))
    if expected is None:
        with pytest.raises(md.InputError, match=date):
            select(data, ["x"], sample=(date, None))
    else:
        assert str(select(data, ["x"], sample=(date, None)).index[0]) == expected
