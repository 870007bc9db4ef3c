from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import parametrize_with_checks

import skcumtest as sk
from tests.support import BASELINES, PATH_TESTS


def with_treatment(estimator):
    """A subclass that alternates two arms, since the checks pass only X and y."""

    def arms(y):
        return None if y is None else np.arange(len(np.asarray(y))) % 2

    def fit(self, X, y, treatment=None, **design):
        return estimator.fit(self, X, y, arms(y))

    def score(self, X, y):
        return estimator.score(self, X, y, arms(y))

    methods = {"fit": fit, "score": score} if hasattr(estimator, "score") else {"fit": fit}
    # pickle finds a class by its module and name.
    globals()[estimator.__name__] = type(
        estimator.__name__, (estimator,), methods | {"__module__": __name__}
    )
    return globals()[estimator.__name__]


@dataclass(frozen=True)
class Peak:
    """A function's repr holds its address, which would give each worker other test names."""

    def __call__(self, paths, positions):
        return np.abs(paths).max(axis=1)


Selector = with_treatment(sk.SelectInteractingCovariates)
Regressor = with_treatment(sk.ModifiedOutcomeRegressor)
ESTIMATORS = [
    *(
        with_treatment(test)(n_permutations=19)
        for test in [*PATH_TESTS, *BASELINES, sk.CombinedInteractionTest]
    ),
    with_treatment(sk.CumulativeProcessTest)(Peak(), n_permutations=19),
    Selector(min_features=1),
    Selector(strategy="forward", min_features=1),
    with_treatment(sk.PairInteractionTest)(n_permutations=19),
    with_treatment(sk.CovariateSetTest)({"ends": [0, -1]}, n_permutations=19),
    Regressor(),
    Regressor(adjust="smooth"),
    with_treatment(sk.TreatmentEffectRegressor)(),
    with_treatment(sk.TargetingTest)(Ridge(), n_folds=2, adjust_for=None),
    with_treatment(sk.SubgroupEffects)(),
    with_treatment(sk.SubgroupFinder)(),
    with_treatment(sk.TrialAnalysis)(sk.MaxBridgeTest(n_permutations=19), adjust_for=None),
]


def expected_failures(estimator):
    if isinstance(estimator, sk.ModifiedOutcomeRegressor | sk.TreatmentEffectRegressor):
        return {
            "check_regressors_train": "It predicts the treatment's effect, not y.",
            "check_estimators_empty_data_messages": "A fold may select no columns.",
            "check_supervised_y_2d": "A y of one column is unambiguous, and draws no warning.",
        }
    if isinstance(estimator, sk.TargetingTest):
        checks = "check_fit2d_1feature", "check_n_features_in_after_fitting"
        return dict.fromkeys(checks, "Each fold needs five patients of every arm.")
    return {}


# The checks' data are not trials, and draw the warnings that such data should.
@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
