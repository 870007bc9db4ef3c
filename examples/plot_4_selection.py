"""
Does selection improve predictions of the effect?
=================================================

One covariate changes the effect, and 100 are decoys. The same model of the effect is
cross-validated with and without selection, which is repeated inside each fold.
"""

import matplotlib.pyplot as plt
import sklearn
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skcumtest import ModifiedOutcomeRegressor, SelectInteractingCovariates, datasets

trial = datasets.make_trial("PC-Int1", n_samples=600, n_decoys=100, random_state=0)
models = {
    "all covariates": ModifiedOutcomeRegressor(),
    "selected": make_pipeline(
        SelectInteractingCovariates(random_state=0), ModifiedOutcomeRegressor()
    ),
}

figure, ax = plt.subplots(figsize=(7, 2.2), layout="constrained")
with sklearn.config_context(enable_metadata_routing=True):
    for name, model in models.items():
        scores = cross_val_score(
            model, trial.data, trial.target, params={"treatment": trial.treatment}
        )
        ax.plot(scores, [name] * len(scores), "o", color="#0072B2")
        print(f"{name}: {scores.mean():.3f}")
ax.axvline(0, color="grey")
ax.margins(y=0.5)
label = ax.set_xlabel("Held-out score in each fold (0 is a constant effect)")
