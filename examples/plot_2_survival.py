"""
Does chemotherapy help some patients more than others?
======================================================

The colon trial has three arms and a survival outcome. The arms are tested jointly, on the hazard
scale, and the table names the pair with the most evidence.
"""

from skcumtest import CombinedInteractionTest, datasets, plot

colon = datasets.load_colon()
trial = colon.data, colon.target, colon.treatment
test = CombinedInteractionTest(random_state=0).fit(*trial)
print(test.summary()[["covariate", "pvalue", "adjusted_pvalue", "contrast"]])
print(f"Global p-value: {test.global_pvalue_:.2f}")

# %%
# Nothing is significant, which does not prove the effect uniform. The number of cancerous nodes
# strongly predicts death, but that makes it prognostic: the hazard ratios hardly change with it.

display = plot.TreatmentEffectDisplay.from_estimator(test, *trial, covariate="nodes")
