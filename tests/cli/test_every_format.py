"""The same table, saved in every format that can be written here, gives the same analysis."""

import numpy as np
import pandas as pd
import pytest

from skcumtest._cli import main
from tests.cli import r_objects as r
from tests.cli.files import write

N = 80
WORDS = ["none", "mild", "Zürich", "b, c", "severe", "St Ives", "a"]
KINDS = ("decimal", "integer", "text", "date", "labels", "codes", "grades", "numbered grades")


def random_column(rng, kind):
    words = rng.permutation(WORDS)[: rng.integers(2, 6)].tolist()
    codes = np.sort(rng.choice(300, len(words), replace=False))
    picks = rng.permutation(N) % len(words)
    values = {
        "decimal": rng.normal(0, 10.0 ** rng.integers(-2, 5), N).round(5),
        "integer": rng.integers(-50, 50, N),
        "text": np.array(words, object)[picks],
        "date": pd.to_datetime(rng.integers(-9000, 20_000, N), unit="D"),
        "labels": pd.Categorical.from_codes(picks, words),
        "codes": pd.Categorical.from_codes(picks, codes),
        "grades": pd.Categorical.from_codes(picks, words, ordered=True),
        "numbered grades": pd.Categorical.from_codes(picks, codes, ordered=True),
    }[kind]
    return pd.Series(values).mask(rng.random(N) < rng.choice([0, 0.2]))


def save(name, table):
    """Each format declares what it can. Return the options that say the rest."""
    kind = name.rpartition(".")[2]
    declared = {column: each.dtype for column, each in table.items() if each.dtype == "category"}
    ordered = [column for column, dtype in declared.items() if dtype.ordered]
    if kind in ("rds", "rda"):
        r.save(name, r.data_frame(table) if kind == "rds" else {"d": r.data_frame(table)})
    elif kind in ("parquet", "feather"):
        write(name, table)
    elif kind == "folder":
        table.to_parquet(name, partition_cols=["arm"])
    elif kind in ("sav", "dta"):
        coded = table.assign(**{c: table[c].cat.codes.replace(-1, np.nan) for c in declared})
        labels = {c: dict(enumerate(map(str, dtype.categories))) for c, dtype in declared.items()}
        if kind == "dta":
            write(name, coded, variable_value_labels=labels)
            return ["--ordered", *ordered]
        measures = dict.fromkeys(ordered, "ordinal")
        write(name, coded, variable_value_labels=labels, variable_measure=measures)
    else:
        texts = {c: table[c].cat.rename_categories(str).astype(object) for c in declared}
        write(name, table.assign(**texts))
        options = ["--categorical", *(column for column in declared if column not in ordered)]
        lists = (",".join(map(str, declared[column].categories)) for column in ordered)
        return [*options, "--ordered", *map("=".join, zip(ordered, lists, strict=True))]
    return []


@pytest.mark.parametrize("seed", range(4))
def test_the_analysis_does_not_depend_on_the_format(tmp_path, monkeypatch, seed):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({f"c{k}": random_column(rng, KINDS[k]) for k in rng.permutation(8)})
    # A label with a comma cannot be listed in --ordered.
    table["c6"] = table["c6"].cat.rename_categories(lambda label: label.replace(",", ""))
    table["arm"] = np.array(["control", "drug"], object)[np.arange(N) % 2]
    table["y"] = pd.Series(rng.normal(size=N).round(6)).mask(rng.random(N) < 0.1)
    common = "--outcome y --treatment arm --random-state 0 --n-permutations 199 --max-drivers 0"
    results = {}
    for kind in ["feather", "parquet", "folder", "csv", "xlsx", "sav", "dta", "xpt", "rds", "rda"]:
        options = save(f"t.{kind}", table)
        assert main([f"t.{kind}", *common.split(), "--output", "out.csv", *options]) == 0, kind
        results[kind] = pd.read_csv("out.csv", index_col="covariate").iloc[:, :7].sort_index()
        pd.testing.assert_frame_equal(results[kind], results["feather"], obj=kind)
