"""
Who benefits most from gum treatment?
=====================================

In the OPT trial, pregnant women with gum disease were treated during pregnancy (T) or after it
(C). The outcome is the depth of their gum pockets, so a negative effect is a benefit.
"""

from skcumtest import SubgroupFinder, TrialAnalysis, datasets, plot

opt = datasets.load_opt()
trial = opt.data, opt.target, opt.treatment
plan = {"BL.PD.avg": 3, "Age": [25], "Education": None}
analysis = TrialAnalysis(subgroups=plan, greater_is_better=False, random_state=0)
print(analysis.fit(*trial, strata=opt.strata))
test = analysis.test_
display = plot.CovariateRankingDisplay.from_estimator(test)

# %%
# Many covariates pass, and most of them measure the same thing: how bad the disease was at the
# start. The deeper the pockets were, the more treatment reduces them.

where = {"covariate": "BL.PD.avg", "strata": opt.strata}
display = plot.TreatmentEffectDisplay.from_estimator(test, *trial, **where, band="simultaneous")

# %%
# The test sees this as a path that climbs through the mild cases, where the effect is less
# negative than its average, and falls through the severe ones.

display = plot.CumulativeProcessDisplay.from_estimator(test, *trial, **where)

# %%
# For a clinician, the planned subgroups. A square is larger where the estimate is more precise.

display = plot.SubgroupForestDisplay.from_estimator(analysis)

# %%
# The best single split, among all the covariates. A search always finds a rule, so its intervals
# allow for every rule that it could have found.

finder = SubgroupFinder(holdout=None, random_state=0).fit(*trial, strata=opt.strata)
print(f"{finder.rule_}, with a stability of {finder.stability_:.2f}")
display = plot.SubgroupForestDisplay.from_estimator(finder)
