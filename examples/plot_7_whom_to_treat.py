"""
From a search to the gain in new patients
=========================================

Half of the OPT trial chooses the covariates and the model. The other half, which neither step has
seen, shows what it gains to treat first those whom the model ranks highest.
"""

import warnings

import numpy as np
import sklearn
from sklearn.model_selection import GridSearchCV, KFold, train_test_split

from skcumtest import (
    ModifiedOutcomeRegressor,
    PolicyScorer,
    SelectInteractingCovariates,
    TargetingScorer,
    datasets,
    plot,
)

opt = datasets.load_opt()
covariates = opt.data.assign(Clinic=opt.strata).drop(columns="Asian")  # too few for half a trial
X, X_new, y, y_new, arm, arm_new, clinic, clinic_new = train_test_split(
    covariates, opt.target, opt.treatment, opt.strata, test_size=0.5, random_state=0
)
model = ModifiedOutcomeRegressor(
    adjust="smooth", select=SelectInteractingCovariates(random_state=0)
)
search = GridSearchCV(
    model,
    {"select__min_features": [1, 5]},
    scoring=TargetingScorer(greater_is_better=False),
    cv=KFold(3, shuffle=True, random_state=0),
)
# Some covariates may only stand for the clinic. That is no harm to a prediction.
with sklearn.config_context(enable_metadata_routing=True), warnings.catch_warnings():
    warnings.filterwarnings("ignore", "The finding for .* disappears among")
    search.fit(X, y, treatment=arm, strata=clinic)
print(search.best_params_, search.best_estimator_.selector_.get_feature_names_out())

# %%
# The outcome is the depth of the gum pockets, so a gain is a fall. A curve above the dashed line is
# better than treating at random.

display = plot.TargetingCurveDisplay.from_estimator(
    search, X_new, y_new, arm_new, strata=clinic_new, adjust_for="all", greater_is_better=False
)

# %%
# Are the predicted effects of the right size?

print(display.curve.calibration.round(2))

# %%
# If only three patients in ten can be treated, the mean patient gains this much.

scorer = PolicyScorer(greater_is_better=False, budget=0.3)
limits = scorer.interval(search, X_new, y_new, arm_new, strata=clinic_new)
print("95% limits, in mm:", np.round(limits, 2))
