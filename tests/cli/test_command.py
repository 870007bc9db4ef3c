import base64
import gzip
import hashlib
import io
import re
import shlex
import subprocess
import sys
import time
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import skcumtest as sk
from skcumtest import _memory
from skcumtest._cli import main, printing
from skcumtest._report import page as report
from tests.support import small_trial

X, Y, T = small_trial(120)
TABLE = pd.DataFrame(
    {
        "dose": (2000 * X[:, 0]).round(2),
        "Größe": np.where(X[:, 1] < 0.1, np.nan, X[:, 1].round(2)),
        "site": np.array(["Köln", "None", "St Ives, UK"])[(3 * X[:, 2]).astype(int)],
        "y": Y.round(2),
        "arm": np.where(T, "Drug", "Placebo"),
    }
)
TEXT = {"site": object, "arm": "category"}
ROLES = "--outcome y --treatment arm"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("trial.csv", index=False)

    def run(arguments, status=0):
        assert main([*shlex.split(arguments), "--random-state", "0"]) == status
        return capsys.readouterr()

    return run


def expected(table=TABLE, y=TABLE["y"], arm=TABLE["arm"], **params):
    return (
        sk.CombinedInteractionTest(random_state=0, **params)
        .fit(table[["dose", "Größe", "site"]], y, arm)
        .summary()
    )


def assert_results(summary):
    found = pd.read_csv("out.csv", encoding="utf-8-sig")
    pd.testing.assert_frame_equal(found[summary.columns], summary, check_dtype=False)


def as_text(edit=lambda text: text, encoding="utf-8", **options):
    return lambda path: path.write_bytes(
        edit(TABLE.to_csv(index=False, **options)).encode(encoding)
    )


def with_notes(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About")
        TABLE.to_excel(book, sheet_name="Patients", startrow=2, startcol=1, index=False)


def labelled(write):
    def save(path):
        table = TABLE.rename(columns={"Größe": "size"}).assign(arm=T)
        write(table, str(path), variable_value_labels={"arm": {0: "Placebo", 1: "Drug"}})

    return save


FILES = {
    "plain.csv": as_text(),
    "tabs.tsv": as_text(sep="\t"),
    "pipes.txt": as_text(sep="|", na_rep="."),
    "spaces.txt": as_text(sep=" ", na_rep="NA"),
    "german.csv": as_text(encoding="cp1252", sep=";", decimal=",", lineterminator="\r\n"),
    "quoted commas.csv": as_text(decimal=","),
    "thousands.csv": as_text(float_format="{:,.2f}".format),
    "mark.csv": as_text(encoding="utf-8-sig"),
    "utf16.txt": as_text(encoding="utf-16", sep="\t"),
    "utf16 unmarked.txt": as_text(encoding="utf-16-le"),
    "old mac.csv": as_text(lineterminator="\r"),
    "title.csv": as_text(
        lambda text: (
            "Trial 7, final data\nexported today,,,,\n\n" + text.replace("\n", "\n,,,,\n\n", 3)
        )
    ),
    "padded.csv": as_text(
        lambda text: text.replace(";", " ; ").replace("Drug", "Drug\xa0", 5), sep=";"
    ),
    "row names.csv": lambda path: TABLE.to_csv(path),
    "book.xlsx": with_notes,
    "row names of R.txt": lambda path: TABLE.to_csv(path, sep=" ", na_rep="NA", index_label=False),
    **{
        f"packed.csv.{kind}": lambda path: TABLE.to_csv(path, index=False)
        for kind in ("gz", "bz2", "xz", "zip")
    },
    "table.feather": lambda path: TABLE.to_feather(path),
    "frame.rds": lambda path: rdata.write_rds(path, TABLE.astype(TEXT)),
    "space.RData": lambda path: rdata.write_rda(path, {"trial": TABLE.astype(TEXT), "n": 120}),
    "table.parquet": lambda path: TABLE.to_parquet(path),
    "stata.dta": labelled(pyreadstat.write_dta),
    "spss.sav": labelled(pyreadstat.write_sav),
    "sas.xpt": lambda path: pyreadstat.write_xport(
        TABLE.rename(columns={"Größe": "size"}), str(path)
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_every_form_of_a_file_gives_the_librarys_results(run, tmp_path, name):
    FILES[name](tmp_path / name)
    printed = run(f"'{name}' {ROLES} --output out.csv")
    summary = expected()
    if name[-3:] in ("dta", "sav"):  # Their codes put Placebo first, which makes it the control.
        summary["trend"] *= -1
    assert_results(
        summary.replace("Größe", "size") if name[-3:] in ("dta", "sav", "xpt") else summary
    )
    assert ("Windows-1252" in printed.err) == (name == "german.csv")


def test_the_example_runs_as_a_module():
    printed = subprocess.check_output(
        [sys.executable, "-m", "skcumtest", "--example", "opt"], text=True
    )
    assert re.search(r"^ *BL\.PD\.avg .* yes$", printed, re.MULTILINE)
    assert "Patients: 659; dropped 164 rows for a missing outcome" in printed
    assert re.search(r"^ *Age .* no$", printed, re.MULTILINE)


def test_it_says_what_it_took_and_dropped(run):
    TABLE.assign(
        y=TABLE["y"].mask(TABLE.index < 3), arm=TABLE["arm"].mask(TABLE.index == 9)
    ).to_csv("gaps.csv", index=False)
    printed = run(f"gaps.csv {ROLES} --exclude Größe --control Placebo").out
    assert "Patients: 116; dropped 4 rows" in printed
    assert "Covariates (2): dose, site\nOf those, with unordered levels: site" in printed
    assert "Treatment: arm: Placebo" in printed


@pytest.mark.parametrize(
    "option",
    ["--event dead", "--censored alive", "--event status=cancer,other", "--censored status=alive"],
)
def test_survival(run, option):
    dead = X[:, 1] < 0.7
    table = TABLE.assign(
        y=TABLE["y"].abs(),
        dead=dead,
        alive=1 - dead,
        status=np.where(dead, np.where(X[:, 2] < 0.5, "cancer", "other"), "alive"),
        Größe=X[::-1, 1],
    )
    table.to_csv("times.csv", index=False)
    run(f"times.csv {ROLES} {option} --covariates dose,Größe site --output out.csv")
    assert_results(expected(table, sk.survival_outcome(dead, table["y"])))


def test_numeric_arm_codes_must_be_explained(run):
    codes = 10 * (np.arange(120) % 3) ** 2
    TABLE.assign(arm=codes).to_csv("codes.csv", index=False)
    assert re.search(
        "could be doses or arms. Add --dose; or --arms", run(f"codes.csv {ROLES}", 2).err
    )
    run(f"codes.csv {ROLES} --dose --output out.csv")
    assert_results(expected(arm=codes))
    run(f"codes.csv {ROLES} --arms --output out.csv")
    assert_results(expected(arm=codes.astype(str)))
    assert "left out 40 of other arms" in run(f"codes.csv {ROLES} --arms 40 0 --output out.csv").out
    summary = expected(TABLE[codes != 10], TABLE["y"][codes != 10], codes[codes != 10])
    assert_results(summary.assign(trend=-summary["trend"]))  # The control sorts later.


def test_the_tests_options_are_passed_on(run):
    run(
        f"trial.csv {ROLES} --tests extended --adjust linear --null sign --correction fdr_bh "
        "--n-permutations 499 --n-jobs 2 --output out.csv"
    )
    assert_results(
        expected(
            tests="extended", adjust="linear", null="sign", correction="fdr_bh", n_permutations=499
        )
    )


@pytest.mark.parametrize(("option", "is_grouped"), [("", False), ("--max-cuts fast", True)])
def test_few_clusters_are_grouped_on_request(run, option, is_grouped):
    rng = np.random.default_rng(0)
    school = np.arange(6000) // 200
    columns = {"x": rng.normal(size=6000), "y": rng.normal(size=6000), "school": school}
    pd.DataFrame(columns | {"arm": school % 2}).to_csv("schools.csv", index=False)
    run(f"schools.csv --outcome y --treatment arm --clusters school {option} --report out.html")
    assert ("160 cut-points" in Path("out.html").read_text(encoding="utf-8")) == is_grouped


def with_cells(name, *cells):
    return (
        TABLE.astype(object)
        .assign(**{name: [*cells, *TABLE[name][len(cells) :]]})
        .to_csv(index=False)
    )


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (
            None,
            "--outcome yy --treatment arm",
            "--outcome: there is no column 'yy'. Did you mean 'y'?",
        ),
        (None, f"{ROLES} --covariates dose stie", "Did you mean 'site'?"),
        (None, f"{ROLES} --arms Drgu Placebo", "Did you mean 'Drug'?"),
        (None, "--outcome y", "needs --outcome and --treatment"),
        (None, f"{ROLES} --null wrong", "invalid choice"),
        (None, f"{ROLES} --control Placebo --alpha 5", "alpha must be"),
        (None, "--outcome site --treatment arm", "--positive"),
        (None, f"{ROLES} --event site", "--event site=VALUE"),
        (None, f"{ROLES} --output trial.csv", "would overwrite"),
        (None, f"{ROLES} --output out.xlsx", "--output cannot write .xlsx files"),
        (None, f"{ROLES} --report out.pdf", "--report cannot write .pdf files"),
        (None, f"{ROLES} --report out.csv", "--report cannot write .csv files"),
        (None, f"{ROLES} --report nowhere/report.html", "cannot write"),
        (
            with_cells("dose", 1, "<5"),
            ROLES,
            "'dose' looks like numbers, but has text in 1 row(s): '<5' in row 3",
        ),
        (with_cells("y", "n.d."), ROLES, "'n.d.' in row 2"),
        (with_cells("dose", "1,5"), ROLES, "row 2 has '1,5'"),
        ('y,arm,n\n1,a,"1,234"\n2,b,7\n', ROLES, "'1,234' could have a decimal mark"),
        ("y,arm,day\n1,a,01/02/2024\n2,b,03/04/2024\n", ROLES, "no one clear reading"),
        ("y,arm,x\n1,a,2\n1,b,2,3\n", ROLES, "line 3: 4 cells"),
        ("y,arm,x\n1,a,2\n\n1,b\n", ROLES, "line 4: 2 cells"),
        ('y,arm,x\n1,a,"2\n' + "1,b,2\n" * 20, ROLES, "line 2: a quote is opened"),
        ("y,arm,x\n" + "1,a,2\n" * 500 + "1,b,2\x005\n", ROLES, "line 502: some bytes"),
        ("y,arm,x\n\n", ROLES, "no rows of data"),
        ("y,arm,x,x\n1,a,2,3\n", ROLES, "several columns called 'x'"),
        ("", ROLES, "no rows of data"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_errors_are_one_line(run, tmp_path, content, arguments, message):
    if content is not None:
        (tmp_path / "trial.csv").write_text(content, "utf-8")
    [line] = run(f"trial.csv {arguments}", 2).err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    "name",
    ["absent.csv", "bad.xlsx", "bad.dta", "bad.parquet", "bad.sas7bdat", "bad.rds", "bad.zip"],
)
def test_a_file_that_cannot_be_read_is_named(run, tmp_path, name):
    if name.startswith("bad"):
        (tmp_path / name).write_bytes(b"\0damaged")
    [line] = run(f"{name} {ROLES}", 2).err.splitlines()
    assert name in line


def test_a_stray_can_be_declared_missing_and_clear_dates_are_ordered(run, tmp_path):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(TABLE["dose"].rank(), "D")
    TABLE.assign(dose=days.dt.strftime("%d/%m/%Y")).to_csv("trial.csv", index=False, na_rep="<5")
    run(f"trial.csv {ROLES} --missing '<5' --output out.csv")
    assert_results(expected())


def test_names_stay_text_in_the_report_and_the_table(run, tmp_path):
    attack, formula = "<script>$\\a$</script>", "=1+1"
    TABLE.rename(columns={"dose": attack, "site": formula}).to_csv("trial.csv", index=False)
    run(f"trial.csv {ROLES} --report report.html --output out.csv")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert f"the effect changes with {attack}" in unescape(page)
    pictures = [
        base64.b64decode(data).decode()
        for data in re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)
    ]
    assert len(pictures) == page.count("src=") == 2
    assert all(attack in unescape(picture) and "<script" not in picture for picture in pictures)
    assert "'=1+1" in pd.read_csv("out.csv", encoding="utf-8-sig")["covariate"].tolist()


def test_the_reports_command_reproduces_it(run, tmp_path):
    assert (
        main(
            shlex.split(
                f"trial.csv {ROLES} --strata site --exclude dose --alpha 1e-3 --report report.html"
            )
        )
        == 0
    )
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "No covariate is significant" in page
    assert "does not prove that the effect is uniform" in page
    command = shlex.split(unescape(re.search("<pre>(.*)</pre>", page)[1]))
    assert main([*command[1:], "--report", "again.html"]) == 0
    assert (tmp_path / "again.html").read_text("utf-8") == page


def test_a_failed_run_leaves_existing_files_intact(run, tmp_path, monkeypatch):
    def fail(*arguments):
        raise OSError("No space left on device")

    for name in "out.csv", "report.html":
        (tmp_path / name).write_text("earlier")
    monkeypatch.setattr(report, "render", fail)
    run(f"trial.csv {ROLES} --output out.csv --report report.html", 2)
    assert {
        path.name: path.read_text() for path in tmp_path.iterdir() if path.name != "trial.csv"
    } == {"out.csv": "earlier", "report.html": "earlier"}


def test_clock_times_are_ordered(run):
    minutes = 7 * TABLE["dose"].rank().astype(int)
    TABLE.assign(dose=[f"{each // 60}:{each % 60:02}" for each in minutes]).to_csv(
        "trial.csv", index=False
    )
    run(f"trial.csv {ROLES} --output out.csv")
    assert_results(expected())


def test_standard_input_is_read_also_compressed_and_for_a_report(run, tmp_path, monkeypatch):
    content = gzip.compress((tmp_path / "trial.csv").read_bytes())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    run(f"- {ROLES} --output out.csv --report report.html")
    assert_results(expected())
    assert hashlib.sha256(content).hexdigest() in (tmp_path / "report.html").read_text("utf-8")


def test_a_tsv_name_gets_tabs(run):
    run(f"trial.csv {ROLES} --output out.tsv")
    table = pd.read_csv("out.tsv", sep="\t", encoding="utf-8-sig")
    assert table["covariate"].tolist() == expected()["covariate"].tolist()


def test_a_joined_file_is_never_overwritten(run):
    error = run(f"trial.csv {ROLES} --join more.csv --id id --output more.csv", 2).err
    assert "would overwrite" in error


def test_thousands_of_labels_fit_in_little_memory(run, monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 2**28)
    rows = np.arange(6000)
    columns = {"y": rows % 97, "died": rows % 3 > 0, "arm": rows % 2, "x": rows % 7}
    pd.DataFrame(columns | {"z": [f"z{k // 3}" for k in rows]}).to_csv("many.csv", index=False)
    assert "Global p-value" in run(f"many.csv {ROLES} --event died --n-permutations 99").out


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("pandas.read_csv", "trial.csv cannot be read: memory ran out. Save fewer"),
        (
            "skcumtest.TrialAnalysis.fit",
            "Memory ran out. To need less, see --exclude",
        ),
    ],
)
def test_an_error_is_never_empty(run, monkeypatch, target, message):
    def fail(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr(target, fail)
    assert message in run(f"trial.csv {ROLES}", 2).err


@pytest.mark.parametrize("is_terminal", [True, False])
def test_long_work_shows_progress_only_on_a_terminal(monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(printing, "_PATIENCE", 0.01)
    with printing.stage("Reading"):
        for _ in range(1000 if is_terminal else 10):
            time.sleep(0 if screen.getvalue() else 0.02)
    assert ("Reading: 00:" in screen.getvalue()) == is_terminal
