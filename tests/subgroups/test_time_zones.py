import numpy as np
import pandas as pd
import pytest

import skcumtest as sk


def test_a_cut_point_without_the_columns_zone_is_reported():
    days = pd.date_range("2021-05-30", periods=4, tz="Europe/Berlin").repeat(50)
    y = np.random.default_rng(0).normal(size=200)

    def sizes(cut):
        effects = sk.SubgroupEffects(subgroups={"day": [cut]}, closed="left")
        table = effects.fit(pd.DataFrame({"day": days}), y, np.arange(200) % 2).summary()
        return table["n_patients"].tolist()[-2:]

    assert sizes(pd.Timestamp("2021-06-01", tz="Europe/Berlin")) == [100, 100]
    with pytest.warns(UserWarning, match="read in UTC, but the column is in Europe/Berlin"):
        assert sizes(pd.Timestamp("2021-06-01")) == [150, 50]
