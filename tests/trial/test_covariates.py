import datetime
import tracemalloc
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import skcumtest as sk
from skcumtest._reading import read_trial
from skcumtest._trial import DesignArguments
from tests.support import fit, small_trial

_, Y, T = small_trial(60)
CODES = np.random.default_rng(1).integers(5, size=60)
GAP = np.arange(60) % 7 == 3
WORDS = np.array(["none", "mild", "moderate", "severe", "fatal"])
DAYS = np.datetime64("2020-01-01") + CODES


def scores(X, **params):
    return fit(X, Y, T, **params).test_scores_


def gapped(values):
    return [None if gap else value for value, gap in zip(values, GAP, strict=True)]


ORDERED = {
    "uint8": CODES.astype(np.uint8),
    "float16": CODES.astype(np.float16),
    "big-endian": CODES.astype(">f8"),
    "int64 past 2**53": 2**62 + CODES,
    "int64 of both signs": np.array([-(2**63), -(2**63) + 1, 0, 2**63 - 2, 2**63 - 1])[CODES],
    "uint64": np.uint64(2**64 - 9) + CODES.astype(np.uint64),
    "longdouble": 1 + np.finfo(np.longdouble).eps * CODES,
    "huge ints": np.array([10**30 + int(code) for code in CODES]),
    "decimals": np.array([1 + Decimal(int(code)) / 10**20 for code in CODES]),
    "days": DAYS,
    "nanoseconds": np.datetime64("2020-01-01", "ns") + CODES,
    "durations": CODES.astype("m8[h]"),
    "date objects": DAYS.astype(object),
    "times of day": np.array([datetime.time(code) for code in CODES]),
}


@pytest.mark.parametrize("column", ORDERED.values(), ids=ORDERED)
def test_arrays_keep_their_order_and_merge_nothing(column):
    assert_allclose(scores(column[:, None]), scores(1.0 * CODES[:, None]))


ORDERED_WITH_GAPS = {
    "Int64": pd.Series(gapped((2**62 + CODES).tolist()), dtype="Int64"),
    "Float32": pd.Series(gapped(CODES), dtype="Float32"),
    "arrow": pd.Series(gapped((2**62 + CODES).tolist()), dtype="int64[pyarrow]"),
    "objects": pd.Series(gapped(CODES), dtype=object).fillna(pd.NA),
    "sparse": pd.Series(gapped(CODES), dtype=float).astype(pd.SparseDtype(float, 0)),
    "ordered": pd.Series(pd.Categorical(gapped(WORDS[CODES]), ["unused", *WORDS], ordered=True)),
    "bins": pd.Series(pd.cut(np.where(GAP, np.nan, CODES), 5)),
    "dates": pd.Series(DAYS).mask(GAP),
    "zoned": pd.Series(DAYS).mask(GAP).dt.tz_localize("Asia/Tokyo"),
    "periods": pd.Series(DAYS).mask(GAP).dt.to_period("D"),
    "timedelta": pd.Series(CODES.astype("m8[s]")).mask(GAP),
    "polars ints": pl.Series(gapped((2**62 + CODES).tolist())),
    "polars UInt8": pl.Series(gapped(CODES.tolist()), dtype=pl.UInt8),
    "polars Int128": pl.Series(gapped([10**30 + int(code) for code in CODES]), dtype=pl.Int128),
    "polars NaN": pl.Series(np.where(GAP, np.nan, CODES)),
    "polars Enum": pl.Series(gapped(WORDS[CODES].tolist()), dtype=pl.Enum(WORDS.tolist())),
    "polars Date": pl.Series(gapped(DAYS.tolist())),
    "polars Time": pl.Series(gapped([datetime.time(code) for code in CODES])),
    "polars Decimal": pl.Series(gapped([1 + Decimal(int(code)) / 10**20 for code in CODES])),
}
UNORDERED_WITH_GAPS = {
    "text": pd.Series(gapped(WORDS[CODES])),
    "string": pd.Series(gapped(WORDS[CODES]), dtype="string"),
    "category": pd.Series(gapped(CODES), dtype="category"),
    "1 is not '1'": pd.Series(gapped(np.array([1, "1", "1 ", "a", 2.5], dtype=object)[CODES])),
    "polars text": pl.Series(gapped(WORDS[CODES].tolist())),
    "polars Categorical": pl.Series(gapped(WORDS[CODES].tolist()), dtype=pl.Categorical),
}


@pytest.mark.parametrize("name", ORDERED_WITH_GAPS | UNORDERED_WITH_GAPS)
def test_frame_columns(name):
    column = (ORDERED_WITH_GAPS | UNORDERED_WITH_GAPS)[name]
    frame = (pd if isinstance(column, pd.Series) else pl).DataFrame({"plain": CODES, "x": column})
    categorical = [False, name in UNORDERED_WITH_GAPS]
    assert_allclose(
        scores(frame),
        scores(np.c_[CODES, np.where(GAP, np.nan, CODES)], categorical_features=categorical),
    )


@pytest.mark.parametrize("name", ["polars text", "polars Categorical"])
def test_text_that_polars_exports_to_arrow(name):
    frame = pl.DataFrame({"x": UNORDERED_WITH_GAPS[name]})
    assert_allclose(scores(pa.table(frame)), scores(frame))


@pytest.mark.parametrize("is_ordered", [True, False])
def test_an_arrow_dictionary_keeps_its_order(is_ordered):
    labels = pd.Categorical(gapped(WORDS[CODES]), ["unused", *WORDS], ordered=is_ordered)
    table = pa.Table.from_pandas(pd.DataFrame({"x": labels}))
    expected = scores(np.where(GAP, np.nan, CODES)[:, None], categorical_features=[not is_ordered])
    chunks = pa.concat_tables([table[:25], table[25:]])
    for X in table, chunks, table.to_pandas(types_mapper=pd.ArrowDtype):
        assert_allclose(scores(X), expected)
    arms = pa.array(pd.Categorical(WORDS[CODES], WORDS, ordered=is_ordered))
    for treatment in arms, pa.chunked_array([arms]):
        kind = fit(CODES[::-1, None], Y, treatment).treatment_kind_
        assert kind == ("dose" if is_ordered else "multi_arm")


@pytest.mark.parametrize(
    "make",
    [
        lambda values: pd.DataFrame({"x": values}, dtype="boolean"),
        lambda values: pl.DataFrame({"x": values}),
    ],
)
def test_nullable_booleans(make):
    assert_allclose(
        scores(make(gapped((CODES > 1).tolist()))),
        scores(np.where(GAP, np.nan, CODES > 1)[:, None]),
    )


MATRIX = np.c_[CODES, np.where(GAP, np.nan, CODES[::-1])]


@pytest.mark.parametrize(
    "make",
    [
        np.asfortranarray,
        np.ndarray.tolist,
        np.ma.masked_invalid,
        sparse.csr_matrix,
        sparse.coo_array,
        sparse.dok_array,
        pd.DataFrame,
        lambda X: np.rec.fromarrays(X.T),
        lambda X: pa.table(list(X.T), ["a", "b"]),
        lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    ],
)
def test_containers(make):
    assert_allclose(scores(make(MATRIX.copy())), scores(MATRIX))


def test_a_list_keeps_numbers_beside_text():
    rows = [[int(code) * 5, str(word)] for code, word in zip(CODES, WORDS[CODES], strict=True)]
    assert_allclose(scores(rows), scores(np.c_[CODES, CODES], categorical_features=[1]))


def test_read_only_and_memory_mapped_input_is_never_written(tmp_path):
    arrays = []
    for k, array in enumerate([MATRIX, Y, T]):
        np.save(tmp_path / f"{k}.npy", array)
        arrays.append(np.load(tmp_path / f"{k}.npy", mmap_mode="r"))
    assert_array_equal(
        fit(*arrays, adjust="linear").pvalues_, fit(MATRIX, Y, T, adjust="linear").pvalues_
    )


def test_a_frame_is_not_modified():
    frame = pd.DataFrame(
        {
            name: column
            for name, column in ORDERED_WITH_GAPS.items()
            if isinstance(column, pd.Series)
        }
    )
    before = frame.copy(deep=True)
    fit(frame, Y, T, adjust="linear")
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.filterwarnings("ignore:Nothing to test")
def test_sparse_input_is_never_dense_all_at_once():
    _, y, t = small_trial(2000)
    X = sparse.random(
        2000, 10_000, density=0.005, format="csr", random_state=np.random.default_rng(0)
    )
    scores(MATRIX)  # compile first
    tracemalloc.start()
    fit(X, y > 0, t, n_permutations=31)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000 * 10_000 / 3


def test_linear_tests_see_the_true_spacing_of_huge_integers():
    test = sk.LinearInteractionTest(null="asymptotic")
    assert_allclose(
        test.fit(2**62 + CODES[:, None] ** 2, Y, T).scores_,
        test.fit(CODES[:, None] ** 2, Y, T).scores_,
    )


@pytest.mark.parametrize(
    ("X", "params", "message"),
    [
        (pd.DataFrame(MATRIX, columns=["age", "age"]), {}, r"duplicate column names: \['age'\]"),
        (CODES, {}, "X must be 2-D"),
        ([[1, 2], [3]], {}, "rows of equal length"),
        (MATRIX[:, :0], {}, r"0 feature\(s\)"),
        (pd.DataFrame({"z": CODES * 1j}), {}, "Column 'z' has no order"),
        (pd.DataFrame({"z": [[1]] * 60}), {}, "Column 'z' holds a container"),
        (pl.LazyFrame({"z": CODES}), {}, "collect"),
        (
            pd.DataFrame({"stage": CODES}),
            {"categorical_features": ["Stage"]},
            "Did you mean 'stage'",
        ),
        (MATRIX, {"categorical_features": ["stage"]}, "X has no column names"),
    ],
)
def test_refused(X, params, message):
    with pytest.raises((ValueError, TypeError), match=message):
        scores(X, **params)


@pytest.mark.parametrize("order", "CF")
def test_a_large_trials_copied_columns_serve_only_the_rows_that_they_were_made_for(order):
    X = np.array(np.random.default_rng(0).normal(size=(60_000, 3)), order=order)
    trial = read_trial(X, X[:, 0], DesignArguments(np.arange(len(X)) % 2))
    trial = replace(trial, covariates=trial.covariates.gathered())
    assert trial.covariates.copies is not None
    trial.covariates.read(np.array([1]))[:] = 0  # A reader may write to what it gets.
    for part in trial, trial.take(np.arange(len(X))[::-1]):
        for columns in [1], [2, 0]:
            assert_array_equal(part.covariates.read(np.array(columns)), X[part.rows][:, columns].T)
