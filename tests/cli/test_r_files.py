import numpy as np
import pandas as pd
import pytest

from tests.cli import r_objects as r
from tests.cli.files import N, labelled, trial

CODES = np.array([1, 2, 3, 9, -8] * (N // 5))
RACES = {1: "White", 2: "Black", 3: "Asian", 9: "Other", -8: "Mixed"}
NUMBERS = np.arange(N) + 0.5


def with_z(column):
    return r.save("t.rds", r.data_frame(trial(), ("z", column)))


def test_havens_labels_act_as_in_a_sav(read):
    expected = read(labelled("t.sav", trial(z=CODES), z=RACES))
    study = read(with_z(r.labelled(CODES, RACES, label=r.vector(["Race"]))))
    pd.testing.assert_series_equal(study.X["z"], expected.X["z"])
    assert study.labels == {"z": "Race"}


def test_declared_missing_values_are_missing(read):
    declared = {"na_values": r.vector([9.0]), "na_range": r.vector([-np.inf, 0])}
    kind = "haven_labelled_spss haven_labelled vctrs_vctr double"
    study = read(with_z(r.labelled(CODES, {9: "Refused"}, kind, **declared)))
    assert study.X["z"].fillna(0)[:5].tolist() == [1, 2, 3, 0, 0]
    assert not study.warned


@pytest.mark.parametrize("start", [-30, 2**60])
def test_integer64_is_integers(read, start):
    integers = np.append(np.iinfo(np.int64).min, start + np.arange(N - 1))
    found = read(with_z(r.vector(integers.view(float), "integer64"))).X["z"]
    assert found.dropna().tolist() == integers[1:].tolist()


@pytest.mark.parametrize(
    ("column", "first"),
    [
        (r.vector(NUMBERS, dim=r.vector([N, 1])), [0.5, 1.5]),
        (r.vector(NUMBERS, "AsIs"), [0.5, 1.5]),
        (r.vector(NUMBERS, "difftime", units=r.vector(["days"])), pd.to_timedelta([12, 36], "h")),
        (r.vector(NUMBERS, "POSIXct POSIXt"), pd.to_datetime([500, 1500], unit="ms")),
        (r.vector(np.arange(N) % 2 + 1, "factor", levels=r.vector(["a", None])), ["a", "NA"]),
    ],
    ids=["scale", "AsIs", "difftime", "POSIXct", "addNA"],
)
def test_a_class_that_we_know_is_read(read, column, first):
    assert read(with_z(column)).X["z"][:2].tolist() == list(first)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (r.vector(np.tile(NUMBERS, 2), "Surv", dim=r.vector([N, 2])), "is of class Surv"),
        (r.vector(NUMBERS, "yearmon"), "is of the R class yearmon"),
        (r.vector(np.where(CODES == 9, np.inf, 1), "Date"), "has an infinite .* in row 4"),
        (r.vector([r.vector([1.0])] * N), "does not hold one plain value"),
    ],
    ids=["Surv", "unknown", "infinite", "list"],
)
def test_any_other_is_refused_by_name_and_only_if_it_is_used(read, column, message):
    assert list(read(with_z(column), "--exclude z").X) == ["x"]
    with pytest.raises(ValueError, match=f"t.rds: column 'z' cannot be used: it {message}"):
        read("t.rds")


def test_a_repeated_name_is_caught(read):
    with pytest.raises(ValueError, match=r"t\.rds: .* several columns called 'y'"):
        read(r.save("t.rds", r.data_frame(trial(), ("y", r.vector(NUMBERS)))))


def test_the_data_frame_is_found_in_a_workspace(read):
    frames = {"visits": r.data_frame(trial()[["x"]]), "main": r.data_frame(trial())}
    study = read(r.save("t.RData", {"f": r.FUNCTION} | frames))
    assert "Data frame: main, of visits, main" in study.said
    r.save("t.RData", frames | {"half": r.data_frame(trial()[: N // 2])})
    with pytest.raises(ValueError, match=r"several data frames .*\['main', 'half'\]"):
        read("t.RData")
    assert len(read("t.RData", "--sheet half").X) == N // 2


def compact(kind, state, code):
    """An ALTREP object, as R saves a sequence or the result of as.character."""
    names = (r.pack(2, 1) + r.string(name) for name in (kind, "base"))
    return r.pack(238) + b"".join(names) + r.pack(2) + r.vector([code]) + r.NULL + state + r.NULL


@pytest.mark.parametrize("step", [1, -1])
def test_a_compact_sequence_is_whole(read, step):
    study = read(with_z(compact("compact_intseq", r.vector([N, 7.0, step]), 13)))
    assert study.X["z"].tolist() == [7 + step * k for k in range(N)]


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [([1, 100_000, r.NA_INTEGER], ["1", "100000"]), ([0.1 + 0.2, 2, np.nan], ["0.3", "2"])],
)
def test_numbers_that_r_has_yet_to_turn_into_text(read, numbers, texts):
    state = r.pack(2) + r.vector(numbers * 20) + r.vector([0])
    found = read(with_z(compact("deferred_string", state, 16)), "--categorical z --not-missing nan")
    assert found.X["z"].dropna().tolist() == texts * 20
    assert "masked" not in found.warned


def encoded(texts, flags):
    strings = (r.pack(9 | flags << 12, len(text)) + text for text in texts * (N // len(texts)))
    return r.pack(16, N) + b"".join(strings)


@pytest.mark.parametrize(
    ("encoding", "flags"), [("cp1252", 4), ("utf-8", 8), ("cp1252", 0), ("utf-8", 0)]
)
def test_text_is_decoded_as_r_does(read, encoding, flags):
    texts = ["18\u201339", "€5"]
    study = read(with_z(encoded([text.encode(encoding) for text in texts], flags)))
    assert study.X["z"][:2].tolist() == texts
    assert ("Windows-1252" in study.warned) == ((encoding, flags) == ("cp1252", 0))


def test_text_in_another_encoding_matters_only_if_it_is_used(read):
    with_z(encoded(["東、".encode("shift_jis"), b"a"], 0))
    assert list(read("t.rds", "--exclude z").X) == ["x"]
    with pytest.raises(ValueError, match="'z' cannot be used: its text needs another --encoding"):
        read("t.rds")
    assert read("t.rds", "--encoding shift_jis").X["z"].iloc[0] == "東、"


def test_a_time_is_that_of_its_zone(read):
    seconds = np.full(N, pd.Timestamp("2021-06-01", tz="Europe/Berlin").timestamp())
    study = read(with_z(r.vector(seconds, "POSIXct POSIXt", tzone=r.vector(["Europe/Berlin"]))))
    assert (study.X["z"].iloc[0], study.warned) == (pd.Timestamp("2021-06-01"), "")
    study = read(with_z(r.vector(seconds, "POSIXct POSIXt", tzone=r.vector([""]))))
    assert study.X["z"].iloc[0] == pd.Timestamp("2021-05-31 22:00")
    assert "time zone of 'z'" in study.warned


@pytest.mark.parametrize(
    "column",
    [
        r.vector(["2020-01-01"] * N, "Date"),
        r.vector(NUMBERS, "difftime", units=r.vector(["moons"])),
        r.vector(NUMBERS, "POSIXct POSIXt", tzone=r.vector(["Nowhere/Town"])),
    ],
    ids=["text date", "unit", "zone"],
)
def test_a_malformed_column_matters_only_if_it_is_used(read, column):
    assert list(read(with_z(column), "--exclude z").X) == ["x"]
    with pytest.raises(ValueError, match="column 'z' cannot be used"):
        read("t.rds")
