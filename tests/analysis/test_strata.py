import numpy as np
import pandas as pd
import pytest

from skcumtest import TrialAnalysis


@pytest.mark.parametrize(
    ("name", "is_in_X", "driver"),
    [("site", False, "site"), ("group", False, "group (stratum)"), ("group", True, "group")],
)
def test_strata_are_searched_whatever_they_are_called(name, is_in_X, driver):
    rng = np.random.default_rng(0)
    arm, site, group = rng.integers(2, size=(3, 400))
    X = pd.DataFrame({"age": rng.normal(size=400), "group": site if is_in_X else group})
    y = 2 * arm * site + rng.normal(size=400)
    analysis = TrialAnalysis(details=False, random_state=0)
    assert analysis.fit(X, y, arm, strata=pd.Series(site, name=name)).drivers_ == [driver]
