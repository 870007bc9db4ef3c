import numpy as np
import pandas as pd
import pytest

import skcumtest as sk

N, RNG = 400, np.random.default_rng(0)
X = pd.DataFrame({"country": RNG.choice(["DE", "FR", "JP", "KR", "US"], N)})
X["ecog"] = RNG.integers(5, size=N)
X.loc[:19, "country"] = None
ARM, Y = np.arange(N) % 2, RNG.normal(size=N)


def summary(plan, X=X):
    return sk.SubgroupEffects(plan).fit(X, Y, ARM).summary()


def test_they_are_the_subgroups_of_a_recoded_column():
    table = summary({"country": {"Europe": ["FR", "DE"], "Asia": ("JP", "KR")}})
    assert table["subgroup"].tolist() == ["Europe", "Asia", "US", "(missing)"]
    regions = X["country"].map(
        {"FR": "Europe", "DE": "Europe", "JP": "Asia", "KR": "Asia", "US": "US"}
    )
    recoded = regions.astype(pd.CategoricalDtype(["Europe", "Asia", "US"])).to_frame()
    pd.testing.assert_frame_equal(table, summary(["country"], recoded))


def test_runs_of_ordered_values_keep_their_order_and_have_a_trend():
    table = summary({"ecog": {"poor": [3, 4], "fair": [1.0, 2]}})
    assert table["subgroup"].tolist() == ["0", "fair", "poor"]
    assert table["trend_pvalue"].tolist() == summary({"ecog": [0, 2]})["trend_pvalue"].tolist()
    assert summary({"ecog": {"ends": [0, 4]}})["trend_pvalue"].isna().all()


def test_a_level_that_nobody_has_draws_a_warning():
    with pytest.warns(sk.SkcumtestWarning, match=r"lists \['Fr'\], which no row has"):
        table = summary({"country": {"Europe": ["DE", "Fr"]}})
    assert "FR" in table["subgroup"].tolist()


@pytest.mark.parametrize(
    ("merges", "message"),
    [
        ({"a": ["FR"], "b": ["FR", "DE"]}, "'FR' twice"),
        ({"US": ["FR", "DE"]}, "two rows called 'US'"),
        ({"(missing)": "FR"}, "two rows called"),
        ({"FR": "Europe", "DE": "Europa"}, "which no row has"),
        ({"Europe": []}, "lists of levels"),
        ({"Europe": [["FR"]]}, "lists of levels"),
        ({}, "lists of levels"),
    ],
)
def test_refused(merges, message):
    with pytest.raises(ValueError, match=message):
        summary({"country": merges})
