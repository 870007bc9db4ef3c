"""
Predicting each patient's benefit
=================================

In the OPT trial, can the baseline tell how much gum treatment will help a new patient? A pipeline
selects covariates and models the effect, a grid search tunes it, and nested cross-validation says
what the tuned pipeline is worth.
"""

from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
import sklearn
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import Pipeline

from skcumtest import (
    ModifiedOutcomeRegressor,
    PolicyScorer,
    SelectInteractingCovariates,
    SubgroupEffects,
    datasets,
    plot,
)

opt = datasets.load_opt()
X, y = opt.data.assign(Clinic=opt.strata), opt.target
design = {"treatment": opt.treatment, "strata": opt.strata}

# %%
# The selector drops the columns that only predict the outcome. ``prognosis=True`` hands on what
# they knew as one column, so that the next step can still adjust for it. With ``memory``, the
# candidates of the search share one test for each split.

cache = TemporaryDirectory()
select = SelectInteractingCovariates(
    strategy="forward", prognosis=True, memory=cache.name, random_state=0
)
select.set_params(test__n_permutations=999)  # That is enough for so few covariates.
select.set_output(transform="pandas")  # The clinic stays a categorical column.
pipeline = Pipeline([("select", select), ("model", ModifiedOutcomeRegressor(adjust="prognosis"))])
folds = KFold(3, shuffle=True, random_state=0)
search = GridSearchCV(pipeline, {"select__max_features": [1, 3]}, cv=folds)

# %%
# The search's own best score flatters it, since the same patients chose the winner. So the whole
# search is repeated inside each of three outer folds, and scored on patients that it never saw.
# Suppose that treatment is worth its cost if it takes 0.35 mm off the pockets, about its average
# effect. Treating everyone then gains next to nothing.

scorer = PolicyScorer(cost=0.35, greater_is_better=False)
with sklearn.config_context(enable_metadata_routing=True):
    nested = cross_validate(
        search, X, y, cv=folds, params=design, return_estimator=True, return_indices=True
    )
cache.cleanup()

predicted, gains = np.empty(len(y)), []
for tuned, rows in zip(nested["estimator"], nested["indices"]["test"], strict=True):
    predicted[rows] = tuned.predict(X.iloc[rows])
    held_out = {name: each.iloc[rows] for name, each in design.items()}
    gains.append(scorer(tuned, X.iloc[rows], y.iloc[rows], **held_out))

figure, ax = plt.subplots(figsize=(7, 1.8), layout="constrained")
ax.plot(gains, ["tuned pipeline"] * len(gains), "o", color="#0072B2")
ax.axvline(0, color="grey")
ax.set_xlabel("Net gain for the mean patient in each outer fold (mm)")
print(f"Held-out score: {nested['test_score'].mean():.3f}, where 0 is a constant effect")
print(f"Net gain for the mean patient: {np.mean(gains):.2f} mm")

# %%
# The effect that was seen, by thirds of the effect that was predicted without the patient.

effects = SubgroupEffects(["predicted"]).fit(X.assign(predicted=predicted), y, **design)
display = plot.SubgroupForestDisplay.from_estimator(effects)
