"""Files that hold more, or less, than one plain table."""

import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.cli import r_objects as r
from tests.cli.files import N, labelled, trial, write

LINES = trial().to_csv(index=False).splitlines()


def text_file(*lines):
    Path("t.csv").write_text("\n".join(lines))
    return "t.csv"


def transport(table, name, version):
    write("part.xpt", table, table_name=name, file_format_version=version)
    return Path("part.xpt").read_bytes()


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_several_data_sets(read, version):
    file = Path(f"t.xpt{version}")
    first, second = transport(trial()[["x"]], "VS", version), transport(trial(), "EFF", version)
    file.write_bytes(first + second[240:])
    assert read(file.name).y.tolist() == trial()["y"].tolist()
    file.write_bytes(file.read_bytes() + transport(trial()[:20], "SUB", version)[240:])
    with pytest.raises(ValueError, match=r"several data sets .*\['EFF', 'SUB'\]"):
        read(file.name)
    assert "Data set: SUB, of VS, EFF, SUB\nPatients: 20" in read(file.name, "--sheet sub").said


@pytest.mark.parametrize(
    "name",
    ["t.xpt", "t.sav", "t.dta", "t.por", "t.parquet", "t.feather", "t.xlsx", "t.rds", "t.csv.gz"],
)
def test_a_truncated_file_is_an_error(read, name):
    if name == "t.rds":
        r.save(name, r.data_frame(trial()))
    elif name == "t.csv.gz":
        trial().to_csv(name)
    else:
        write(name, trial())
    content = Path(name).read_bytes()
    whole = read(name)
    for size in [*range(0, len(content), 80), *range(7, len(content), 131)]:
        Path(name).write_bytes(content[:size])
        try:
            study = read(name)
        except ValueError as error:
            assert name in str(error)  # noqa: PT017
        else:  # Only what follows the data is gone.
            pd.testing.assert_frame_equal(study.X, whole.X)
            assert study.y.equals(whole.y)


@pytest.mark.parametrize("rest", ["7.5", "7.5,A"])
def test_so_is_text_that_ends_inside_a_row(read, rest):
    with pytest.raises(ValueError, match=r"t\.csv .*line 62: .* cut short"):
        read(text_file(*LINES, rest))


def workbook(rows, *merges):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merges:
        book.active.merge_cells(cells)
    book.save("t.xlsx")
    return "t.xlsx"


DATA = trial(z=[3, 4, 5]).to_numpy().tolist()


@pytest.mark.parametrize(
    ("header", "merges", "names"),
    [
        ([["y", "arm", "Baseline"], [None, None, "x", "z"]], "A1:A2 B1:B2 C1:D1", ["x", "z"]),
        ([["y", "arm", "Baseline"], [None, None, "x", "z"]], "C1:D1", ["x", "z"]),
        ([["Trial 7"], ["y", "arm", "x", "z"]], "A1:D1", ["x", "z"]),
        (
            [["Main", None, "Before", "After"], ["y", "arm", "x", "x"]],
            "A1:B1",
            ["Before x", "After x"],
        ),
    ],
)
def test_a_header_of_two_rows(read, header, merges, names):
    study = read(workbook(header + DATA + [["Source: the database"]], *merges.split()))
    assert list(study.X) == names
    assert study.X.to_numpy().tolist() == [row[2:] for row in DATA]
    assert "Left out: row 63 of t.xlsx, a note" in study.said


def test_a_cell_merged_down_a_column_holds_for_each_row(read):
    merges = (f"D{k}:D{k + 9}" for k in range(2, N, 10))
    study = read(workbook([["y", "arm", "x", "z"], *DATA], *merges))
    assert study.X["z"].tolist() == np.repeat([3, 4, 5, 3, 4, 5], 10).tolist()


def test_an_opendocument_files_merges_draw_a_warning(read):
    def row(cells, span=""):
        text = (
            '<table:table-cell office:value-type="string"{}><text:p>{}</text:p></table:table-cell>'
        )
        return f"<table:table-row>{''.join(text.format(span, c) for c in cells)}</table:table-row>"

    rows = [row(line.split(",")) for line in LINES]
    rows[1] = row(LINES[1].split(","), ' table:number-rows-spanned="2"')
    with zipfile.ZipFile("t.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml", f'<table:table table:name="a">{"".join(rows)}</table:table>'
        )
    assert "t.ods has cells that are merged" in read("t.ods").warned


def test_values_without_a_name_are_reported(read):
    lines = ["y,arm,x,", *(f"{line},1" for line in LINES[1:])]
    assert "column(s) 4 have values but no name" in read(text_file(*lines)).warned


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("word", ["Total", "Grand total:", "Mean", None])
def test_a_row_of_totals_is_no_patient(read, kind, word):
    table = trial(arm=[0, 10]).assign(id=[f"P{k}" for k in range(N)]).iloc[:, ::-1]
    last = table.drop(columns="id").agg("mean" if word == "Mean" else "sum").to_frame().T
    study = read(
        write(f"t.{kind}", pd.concat([table, last.assign(id=word)])), "--dose --exclude id"
    )
    assert len(study.X) == N
    assert f"Row(s) {N + 1 + (kind != 'parquet')} of t.{kind} hold a total" in study.warned


def test_so_are_subtotals_but_not_a_label_that_reads_total(read):
    table = trial(arm=[0, 10]).assign(site=np.repeat(["Oslo", "Rome"], N // 2)).iloc[:, ::-1]
    sums = table.groupby("site", as_index=False).sum().assign(site=["Oslo Total", "Rome Total"])
    write("t.csv", pd.concat([table[:30], sums[:1], table[30:], sums[1:]]))
    assert "Row(s) 32, 63 of" in read("t.csv", "--dose").warned
    write("t.csv", table.assign(site=["Partial"] * (N - 1) + ["Total"]))
    assert len(read("t.csv", "--dose").X) == N


NOTE = '"' + "\n".join(["Seen again, and well"] * 300 + ["x" * 200_000]) + '"'


@pytest.mark.parametrize(
    "lines",
    [
        [*LINES, "", "Source: trial database, locked in May"],
        [*LINES, "", "Locked on May 3, 2020, by the sponsor, in full, for good"],
        [*LINES, "", "Some were lost, some left, some died"],
        [*LINES, "* Age, in years"],
        [LINES[0] + ",", *LINES[1:]],
        [LINES[0] + ",note,note", *(line + ",a,b" for line in LINES[1:])],
        [LINES[0] + ",note", f"{LINES[1]},{NOTE}", *(line + "," for line in LINES[2:])],
    ],
    ids=["footnote", "long", "as wide", "starred", "comma", "repeated", "quoted"],
)
def test_ordinary_text_files_are_read(read, lines):
    study = read(text_file(*lines), "--covariates x")
    assert study.y.tolist() == trial()["y"].tolist()
    assert "dropped 0 rows" in study.said
    assert not study.warned


def test_a_stray_quote_that_swallows_a_few_rows_is_an_error(read):
    lines = [*LINES[:5], '1,A,"5', *LINES[5:8], '1,B,6"', *LINES[8:]]
    with pytest.raises(ValueError, match="line 6: a quote is opened"):
        read(text_file(*lines))


def test_a_partitioned_folder(read):
    table = trial(dose=[0.5, 10, 2], site=[3, 1, 2, 7]).astype({"site": "category"})
    table.to_parquet("t.parquet", partition_cols=["arm", "dose", "site"])
    found = read("t.parquet").X.sort_values("x")
    assert found["dose"].tolist() == table["dose"].tolist()
    assert found["site"].tolist() == table["site"].astype(str).tolist()
    table[["y"]].to_parquet("t.parquet/more.parquet")
    with pytest.raises(ValueError, match="has the column 'arm'"):
        read("t.parquet")
    Path("t.parquet/notes.txt").touch()
    with pytest.raises(ValueError, match=r"t\.parquet .* only Parquet files.*'notes\.txt'"):
        read("t.parquet")


@pytest.mark.parametrize("kind", ["parquet", "feather"])
@pytest.mark.parametrize(
    ("change", "tested"),
    [
        (lambda table: table.set_index("x", drop=False), ["x"]),
        (lambda table: table.set_index("x", append=True), ["x"]),
        (lambda table: table.rename_axis("row"), ["x"]),
        (lambda table: table.reset_index(), ["x"]),
        (lambda table: table.set_index(table["x"].mul(2).rename("z")), ["z", "x"]),
    ],
    ids=["repeats", "counter and column", "named counter", "reset", "covariate"],
)
def test_a_saved_index(read, kind, change, tested):
    assert list(read(write(f"t.{kind}", change(trial()))).X) == tested


def test_parquet_says_when_it_cannot_keep_an_order(read):
    write("t.parquet", trial().assign(x=pd.Categorical([3, 1, 2] * 20, [3, 1, 2], ordered=True)))
    assert "order of the categories of 'x'" in read("t.parquet").warned
    study = read("t.parquet", "--ordered x=3,1,2")
    assert "x: 3 (20) < 1 (20) < 2 (20)" in study.said
    assert not study.warned


BORN = pd.date_range("1935-03-13", "2004-01-01", periods=N).floor("D")


@pytest.mark.parametrize("form", ["%d-%b-%y", "%d/%m/%y", "%m/%d/%y", "%d%b%y", "%d%b%y:%H:%M"])
def test_two_digit_years_keep_their_order_and_the_doubt_is_reported(read, form):
    study = read(write("t.csv", trial(x=BORN.strftime(form))))
    assert study.X["x"].tolist() == BORN.tolist()
    assert "'x' has two-digit years" in study.warned
    assert "1935 to 2004" in study.warned


@pytest.mark.parametrize(
    "form",
    ["%d%b%Y:%H:%M:%S", "%b %Y", "%B %Y", "%b%Y", "%b-%y", "%YM%m", "%Y-%b", "%d-%b-%y"],
)
def test_sas_times_and_months_are_dates(read, form):
    months = pd.date_range("2015-01-01", periods=N, freq="MS")
    study = read(write("t.csv", trial(x=months.strftime(form).str.upper())))
    assert study.X["x"].tolist() == months.tolist()
    assert not study.warned


@pytest.mark.parametrize("options", ["", "--event died"])
def test_a_date_is_no_outcome(read, options):
    with pytest.raises(ValueError, match=r"t\.csv: The outcome 'y' holds dates"):
        read(write("t.csv", trial(y=BORN, died=[0, 1])), options)


@pytest.mark.parametrize(
    ("options", "is_warned"),
    [
        ("--covariates score", True),
        ("--covariates x --outcome score", True),
        ("--covariates answer --ordered answer", True),
        ("--covariates x --outcome answer --positive Yes", True),
        ("--covariates answer", False),
        ("--covariates score --missing -1 98", False),
    ],
)
def test_no_answer_is_not_silently_a_score(read, options, is_warned):
    table = trial(score=[-1, 98, *range(0, 90, 10)], answer=[1, 2, 3])
    answers = {1: "No", 2: "Yes", 3: "Don't know"}
    labelled("t.dta", table, score={-1: "No answer", 98: "Refused"}, answer=answers)
    assert ("labelled as no answer" in read("t.dta", options).warned) == is_warned


def test_in_adam_every_positive_integer_is_censoring(read):
    write("t.csv", trial(CNSR=[0, 1, 2], status=[0, 1, 2]))
    assert read("t.csv", "--censored CNSR").y["event"][:3].tolist() == [True, False, False]
    assert read("t.csv", "--censored CNSR --competing 2").y["competing"].sum() == 20
    with pytest.raises(ValueError, match="'status' is not 0 and 1"):
        read("t.csv", "--censored status")


@pytest.mark.parametrize("encoding", ["latin-1", "latin_1", "iso8859_15", "mac_roman", "cp850"])
@pytest.mark.parametrize("name", ["t.csv", "t.xpt"])
def test_pythons_names_of_encodings(read, name, encoding):
    content = Path(write(name, trial(x=["Z_rich", "Bern"]))).read_bytes()
    Path(name).write_bytes(content.replace(b"Z_rich", "Zürich".encode(encoding)))
    assert read(name, f"--encoding {encoding}").X["x"].iloc[0] == "Zürich"


LONG = [LINES[0], *LINES[1:] * 8]  # enough for the first rows to be counted and not parsed


@pytest.mark.parametrize("place", [100, 300, 470])
def test_a_long_file_is_read_as_a_short_one_is(read, place):
    def with_line(line):
        return text_file("A title", *LONG[:place], line, *LONG[place:], "", "Scores are in mm.")

    for blank in "", ",,":
        study = read(with_line(blank))
        assert study.y.tolist() == trial()["y"].tolist() * 8
        assert f"line {len(LONG) + 4} of t.csv, a note" in study.said
    for line, error in ("1,a", "2 cells"), ("1,a,2,3", "4 cells"), ('1,"a,2', "a quote is opened"):
        with pytest.raises(ValueError, match=f"line {place + 2}: {error}"):
            read(with_line(line))


@pytest.mark.parametrize(
    ("level", "is_warned"), [("unknown", True), ("dead, cause unknown", False)]
)
def test_a_death_of_unknown_cause_is_an_answer(read, level, is_warned):
    trial(status=["alive", "dead", level], days=range(1, 9)).to_csv("t.csv", index=False)
    found = read("t.csv", "--covariates x --outcome days --censored status=alive")
    assert ("labelled as no answer" in found.warned) == is_warned
