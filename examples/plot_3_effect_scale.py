"""
Why do two scales give two answers?
===================================

Here the treatment has the same odds ratio for everyone. Patients at low risk have little to gain,
so the difference in risk is not the same for everyone.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import expit

from skcumtest import CombinedInteractionTest, plot

rng = np.random.default_rng(0)
X, treatment = rng.normal(size=(4000, 1)), np.arange(4000) % 2
event = rng.random(4000) < expit(1.5 * X[:, 0] - 1 - 1.5 * treatment)

figure, axes = plt.subplots(2, figsize=(7, 7), layout="constrained")
for scale, ax in zip(["difference", "odds"], axes, strict=True):
    test = CombinedInteractionTest(effect_scale=scale, random_state=0).fit(X, event, treatment)
    plot.TreatmentEffectDisplay.from_estimator(test, X, event, treatment, ax=ax)
    print(f"{scale}: p = {test.pvalues_[0]:.2g}")
