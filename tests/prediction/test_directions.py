"""Advice and judgements say what they compare, and refuse or warn where it may be backwards."""

import numpy as np
import pandas as pd
import pytest

import skcumtest as sk
from skcumtest.plot import TargetingCurveDisplay

RNG = np.random.default_rng(0)
N = 600
X = pd.DataFrame({"age": RNG.normal(size=N), "site": RNG.choice(["north", "south"], N)})
ARM = np.array(["Drug", "Placebo"])[np.arange(N) % 2]
GAIN = (ARM == "Drug") * (1 + (X["age"] > 0).to_numpy())
Y = GAIN + RNG.normal(size=N)
SURVIVAL = sk.survival_outcome(np.ones(N), RNG.exponential(np.exp(GAIN)))
RISK = {"control": "Placebo", "effect_scale": "risk", "horizon": 1}


def test_a_higher_risk_is_not_taken_for_a_gain_in_silence():
    model = sk.ModifiedOutcomeRegressor(**RISK).fit(X, SURVIVAL, ARM)
    for use in (
        lambda **way: model.recommend(X, **way),
        lambda **way: sk.targeting_curve(SURVIVAL, ARM, model.predict(X), **RISK, **way),
        lambda **way: sk.TargetingTest(model, random_state=0, **way).fit(X, SURVIVAL, ARM),
        lambda **way: sk.PolicyScorer(**way)(model, X, SURVIVAL, ARM),
    ):
        use(greater_is_better=False)
        with pytest.warns(UserWarning, match="counts a higher risk as a gain"):
            use()
    assert set(model.recommend(X, greater_is_better=False)) == {"Drug"}


@pytest.mark.parametrize("setting", [{"horizon": 2}, {"control": "Drug"}, {"effect_scale": "risk"}])
def test_a_scorer_refuses_settings_that_are_not_the_models(setting):
    model = sk.ModifiedOutcomeRegressor(control="Placebo", horizon=1).fit(X, SURVIVAL, ARM)
    with pytest.raises(ValueError, match="Set it on the estimator only"):
        sk.PolicyScorer(**setting)(model, X, SURVIVAL, ARM)
    data = model, X, SURVIVAL, ARM
    assert sk.PolicyScorer(horizon=1)(*data) == sk.PolicyScorer()(*data)


def test_the_summary_names_the_event():
    model = sk.ModifiedOutcomeRegressor().fit(X, np.where(Y > 0.5, "survived", "died"), ARM)
    assert "(counting survived as the event)" in model.summary()


@pytest.mark.parametrize("regressor", [sk.ModifiedOutcomeRegressor, sk.TreatmentEffectRegressor])
def test_many_new_labels_draw_a_warning_and_a_few_do_not(regressor):
    model = regressor().fit(X, Y, ARM)
    model.predict(X.assign(site=["east", *X["site"][1:]]))
    with pytest.warns(UserWarning, match="600 of 600 rows have a level of 'site' that fit did not"):
        model.predict(X.assign(site=X["site"].str.upper()))


def test_a_curve_shows_its_comparison_and_its_direction():
    curve = sk.targeting_curve(Y, ARM, -X["age"], greater_is_better=False)
    assert repr(curve).startswith("TargetingCurve(comparison='Placebo - Drug', qini=")
    assert TargetingCurveDisplay(curve).plot().ax_.get_ylabel().startswith("Reduction")
    with pytest.raises(ValueError, match="Set horizon"):
        sk.targeting_curve(SURVIVAL, ARM, X["age"])
    with pytest.raises(ValueError, match="arm=1 is set, but the treatment is taken as doses"):
        sk.targeting_curve(Y, np.arange(N) % 3, X["age"], arm=1)


def test_the_display_takes_one_arm_from_a_model_of_several():
    arms = np.where(np.arange(N) % 4 == 1, "Aspirin", ARM)
    model = sk.ModifiedOutcomeRegressor(control="Placebo").fit(X, Y, arms)
    curve = TargetingCurveDisplay.from_estimator(model, X, Y, arms, arm="Drug").curve
    column = model.comparison_.tolist().index("Drug - Placebo")
    expected = sk.targeting_curve(
        Y, arms, model.predict(X)[:, column], control="Placebo", arm="Drug"
    )
    assert (curve.comparison, curve.qini) == ("Drug - Placebo", expected.qini)
    with pytest.raises(ValueError, match=r"arm must be one of \['Aspirin', 'Drug'\]"):
        TargetingCurveDisplay.from_estimator(model, X, Y, arms)
