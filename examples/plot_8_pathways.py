"""
Which pathway changes the effect
================================

Co-expressed genes make most pathways significant as soon as one is. Testing given the leading
principal component asks which pathway stands out. The trial is simulated: 40 pathways of 15 genes
share one factor, and the treatment's benefit follows the first.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skcumtest import CovariateSetTest

rng = np.random.default_rng(0)
n_patients, n_pathways, size = 500, 40, 15
shared = rng.normal(size=(n_patients, 1))
own = np.repeat(rng.normal(size=(n_patients, n_pathways)), size, axis=1)
genes = pd.DataFrame(0.6 * shared + 0.5 * own + rng.normal(size=own.shape)).add_prefix("G")
pathways = {f"P{k}": genes.columns[size * k : size * (k + 1)] for k in range(n_pathways)}

treatment = rng.permutation(n_patients) % 2
benefit = genes[pathways["P0"]].mean(axis=1)
y = treatment * benefit + rng.normal(size=n_patients)

# %%
# In a volcano plot, each pathway's direction is across and its evidence is up. ``strength`` is
# -log10 p, continued for pathways that were more extreme than every null draw.

figure, axes = plt.subplots(1, 2, figsize=(8, 3.5), sharex=True, sharey=True, layout="constrained")
for ax, components in zip(axes, (0, 1), strict=True):
    test = CovariateSetTest(pathways, components=components, n_permutations=4999, random_state=0)
    table = test.fit(genes, y, treatment).summary()
    found = table["adjusted_pvalue"] <= 0.05
    ax.scatter("trend", "strength", data=table[~found], color="#0072B2", label="Not significant")
    ax.scatter(
        "trend", "strength", data=table[found], color="#D55E00", marker="D", label="Significant"
    )
    best = table.loc[table["strength"].idxmax()]
    place = best["trend"], best["strength"]
    ax.annotate(best["set"], place, (-8, 0), textcoords="offset points", ha="right", va="center")
    ax.set_title(f"components={components}: {found.sum()} significant")
    ax.set_xlabel("Trend of the effect along the pathway (z)")
axes[0].set_ylabel("Strength (-log10 p)")
axes[0].legend(frameon=False)

print(table[["set", "adjusted_pvalue", "size", "direction", "leading_members"]].head(3))
