"""
Who benefits most from gum treatment?
=====================================

In the OPT trial, pregnant women with gum disease were treated during pregnancy (T) or after it
(C). The outcome is the depth of their gum pockets, so a negative effect is a benefit.
"""

from skcumtest import CombinedInteractionTest, SubgroupFinder, datasets, plot

opt = datasets.load_opt()
trial = opt.data, opt.target, opt.treatment
test = CombinedInteractionTest(adjust="linear", random_state=0).fit(*trial, strata=opt.strata)
display = plot.CovariateRankingDisplay.from_estimator(test)

# %%
# Many covariates pass, and most of them measure the same thing: how bad the disease was at the
# start. The deeper the pockets were, the more treatment reduces them.

where = {"covariate": "BL.PD.avg", "strata": opt.strata}
display = plot.TreatmentEffectDisplay.from_estimator(test, *trial, **where)

# %%
# The test sees this as a path that climbs through the mild cases, where the effect is less
# negative than its average, and falls through the severe ones.

display = plot.CumulativeProcessDisplay.from_estimator(test, *trial, **where)

# %%
# For a clinician, subgroups with honest intervals. A search always finds a rule, even for age,
# which the test did not pass. The held-out patients show which rule is real.

finders = [
    SubgroupFinder(name, random_state=0).fit(*trial, strata=opt.strata)
    for name in ("BL.PD.avg", "Age")
]
display = plot.SubgroupForestDisplay.from_estimator(finders)
