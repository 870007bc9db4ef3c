"""From bytes to text."""

from pathlib import Path

import pandas as pd
import pytest

from tests.cli.files import trial, write

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]


# Scored as prose, each of these tables is rejected or misread in some encoding.
@pytest.mark.parametrize(
    ("level", "encodings"),
    [
        *((level, UNICODE) for level in ("≥65", "男", "✓")),
        *((level, [*UNICODE, "cp1252"]) for level in ("é", "ÉÈÀ", "Ä", "½", "charset=utf-16 ±")),
    ],
)
@pytest.mark.parametrize("end", ["", "\n"], ids=["as is", "a byte longer"])
def test_the_encoding_of_a_table_is_found(read, level, encodings, end):
    text = trial(x=[level, level, "a"]).rename(columns={"x": level}).to_csv(index=False) + end
    for encoding in encodings:
        Path("t.csv").write_bytes(text.encode(encoding))
        study = read("t.csv")
        assert study.X[level].iloc[0] == level, encoding
        assert ("Windows-1252" in study.warned) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_accent_may_be_in_the_last_row(read, encoding):
    table = pd.concat([trial(x=["a", "b"])] * 100 + [trial(x=["é"])[:1]])
    assert read(write("t.csv", table, encoding=encoding)).X["x"].iloc[-1] == "é"


@pytest.mark.parametrize("end", [b"", b"\n"])
def test_any_other_encoding_must_be_named(read, end):
    Path("t.csv").write_bytes(trial(x=["東、", "a"]).to_csv().encode("shift_jis") + end)
    for options in "", "--encoding utf-8":
        with pytest.raises(ValueError, match=r"t\.csv cannot be read: .* Set --encoding"):
            read("t.csv", options)
    assert read("t.csv", "--encoding shift_jis").X["x"].iloc[0] == "東、"


@pytest.mark.parametrize("kind", ["xpt", "sav", "dta"])
def test_each_column_of_a_statistical_file_is_decoded_by_itself(read, kind):
    table = trial(x=["≥65", "a"], town=["Z_rich", "Bern"], note=["QQQQ"])
    name = write(f"t.{kind}", table, column_labels={"town": "St_dt"})
    content = (
        Path(name).read_bytes().replace(b"Z_rich", b"Z\xfcrich").replace(b"St_dt", b"St\xe4dt")
    )
    Path(name).write_bytes(content.replace(b"QQQQ", "東、".encode("shift_jis")))
    study = read(name, "--exclude note")
    assert study.X.iloc[0].tolist() == ["≥65", "Zürich"]
    assert study.labels == {"town": "Städt"}
    with pytest.raises(ValueError, match=r"'note' cannot be used: .* --encoding"):
        read(name)
    assert read(name, "--covariates note --encoding shift_jis").X["note"].iloc[0] == "東、"
