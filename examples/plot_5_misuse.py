"""
What if a covariate was measured after randomisation?
=====================================================

The treatment below adds exactly 1 to everyone's outcome. It also raises a marker that is measured
a month later. The marker looks like a strong finding, and is none: at the same value of it, treated
and untreated patients were not alike to begin with.
"""

import numpy as np
import pandas as pd

from skcumtest import CombinedInteractionTest, plot

rng = np.random.default_rng(0)
health, treatment = rng.normal(size=1000), np.arange(1000) % 2
y = health + treatment + rng.normal(size=1000) / 2
X = pd.DataFrame({"marker at baseline": health, "marker at one month": health + treatment})

test = CombinedInteractionTest(random_state=0).fit(X, y, treatment)
display = plot.CovariateRankingDisplay.from_estimator(test)

# %%
# The shift is large enough here to draw a warning. A smaller one would not, so only you can keep
# such columns out.
