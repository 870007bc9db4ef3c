"""
Predicting each patient's benefit
=================================

In the OPT trial, can the baseline tell how much gum treatment will help a new patient? Three models
are cross-validated, with adjustment and selection repeated inside each fold.
"""

import matplotlib.pyplot as plt
import sklearn
from sklearn.model_selection import KFold, cross_val_predict, cross_val_score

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
options = {"cv": KFold(5, shuffle=True, random_state=0), "params": design}
select = SelectInteractingCovariates(min_features=5, random_state=0)
models = {
    "defaults": ModifiedOutcomeRegressor(),
    "adjusted": ModifiedOutcomeRegressor(adjust="smooth"),
    "adjusted and selected": ModifiedOutcomeRegressor(adjust="smooth", select=select),
}

figure, ax = plt.subplots(figsize=(7, 2.4), layout="constrained")
with sklearn.config_context(enable_metadata_routing=True):
    for name, model in models.items():
        scores = cross_val_score(model, X, y, **options)
        ax.plot(scores, [name] * len(scores), "o", color="#0072B2")
        print(f"{name}: {scores.mean():.3f}")
ax.axvline(0, color="grey")
ax.margins(y=0.3)
label = ax.set_xlabel("Held-out score in each fold (0 is a constant effect)")

# %%
# All three beat a constant effect; one trial of this size cannot rank them. Suppose that treatment
# is worth its cost if it takes 0.35 mm off the pockets, about its average effect. Treating everyone
# then gains next to nothing, and treating by the last model gains more.

with sklearn.config_context(enable_metadata_routing=True):
    scorer = PolicyScorer(cost=0.35, greater_is_better=False)
    value = cross_val_score(model, X, y, scoring=scorer, **options).mean()
    predicted = cross_val_predict(model, X, y, **options)
print(f"Net gain for the mean patient: {value:.2f} mm")

# %%
# The effect that was seen, by thirds of the effect that was predicted without the patient.

effects = SubgroupEffects(["predicted"]).fit(X.assign(predicted=predicted), y, **design)
display = plot.SubgroupForestDisplay.from_estimator(effects)
