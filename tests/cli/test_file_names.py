"""Work that is done is not lost to a file's name."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from skcumtest._cli import main
from skcumtest._report import Report
from skcumtest._saving import write_all
from tests.cli import r_objects as r
from tests.cli.files import N, trial, write

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="These names are Linux's.")
LATIN_1 = os.fsdecode(b"essai_\xe9")
FAST = ["--outcome", "y", "--treatment", "arm", "--n-permutations", "99", "--random-state", "0"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet", "feather", "sav", "xpt", "rds"])
@pytest.mark.parametrize("stem", [LATIN_1, "file:1", "t" * 247], ids=["latin-1", "colon", "long"])
def test_any_name_can_be_read(read, kind, stem):
    name = r.save("t.rds", r.data_frame(trial())) if kind == "rds" else write(f"t.{kind}", trial())
    os.rename(name, f"{stem}.{kind}")
    assert len(read(f"{stem}.{kind}").X) == N


def test_so_can_the_files_of_a_folder(read):
    Path(LATIN_1).mkdir()
    os.rename(write("t.parquet", trial()), f"{LATIN_1}/{LATIN_1}.parquet")
    assert len(read(LATIN_1).X) == N


def test_any_name_gets_its_results():
    os.rename(write("t.csv", trial()), f"{LATIN_1}.csv")
    table = "o" * 251 + ".csv"
    options = ["--output", table, "--report", f"{LATIN_1}.html", "--labels", f"x={LATIN_1}"]
    assert main([f"{LATIN_1}.csv", *FAST, *options]) == 0
    assert Path(table).read_text().startswith('"covariate"')
    assert r"essai_\xe9.csv" in Path(f"{LATIN_1}.html").read_text("utf-8")


def test_a_long_label_is_not_taken_for_a_name(command):
    assert "Global p-value" in command(trial(), f"--n-permutations 99 --labels x={'a' * 300}").out


@pytest.mark.parametrize("name", ["o" * 300, "folder", "absent/out.csv", "trial.csv/out.csv"])
def test_a_name_that_cannot_be_written_is_refused_before_the_work(command, name):
    Path("folder").mkdir()
    printed = command(trial(), f"--output {name}", status=2)
    assert "--output: cannot write" in printed.err
    assert not printed.out


def test_a_pipe_is_written_to_and_not_replaced(command):
    reader, writer = os.pipe()
    command(trial(), f"--n-permutations 99 --output /dev/fd/{writer}")
    os.close(writer)
    with os.fdopen(reader) as file:
        assert file.read().startswith('"covariate"')
    os.mkfifo("pipe")
    with os.fdopen(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as file:
        Report("page").save("pipe")
        assert file.read() == "page"
    assert Path("pipe").is_fifo()


def test_a_link_is_followed_and_permissions_are_kept():
    Path("page.html").touch(0o600)
    Path("link.html").symlink_to("page.html")
    Report("page").save("link.html")
    assert Path("link.html").is_symlink()
    assert Path("page.html").read_text() == "page"
    assert Path("page.html").stat().st_mode & 0o777 == 0o600


def test_one_bad_name_leaves_the_other_files_as_they_were():
    Path("kept").write_text("earlier")
    Path("folder").mkdir()
    with pytest.raises(IsADirectoryError, match="folder"):
        write_all({Path("kept"): b"new", Path("folder"): b"new"})
    assert Path("kept").read_text() == "earlier"
    assert sorted(os.listdir()) == ["folder", "kept"]


def test_threads_may_save_to_one_name():
    pages = [str(k) * 100_000 for k in range(8)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda page: Report(page).save("page.html"), pages))
    assert Path("page.html").read_text() in pages
    assert os.listdir() == ["page.html"]
