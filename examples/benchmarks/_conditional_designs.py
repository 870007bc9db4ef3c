"""Null designs for `given`, the forward search, pairs, matched sets and labels of every size.

Each is a `NullDesign` with one more column, of labels. The first covariate may change the effect,
and then nothing else does among patients who are alike in it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from _null_designs import OUTCOMES, NullDesign
from scipy import special

QUESTIONS = ("alone", "given", "forward search", "pairs")
LABELS = ("at random", "by prognosis", "the strata", "in strata", "the clusters", "in clusters")
# Each maps the first covariate to the share of the effect that a patient gets.
DRIVERS = {
    "no driver": None,
    "a step": lambda X: X[:, 0] > 0.2,
    "a curve": lambda X: special.ndtr(X[:, 0]),
}


@dataclass(frozen=True)
class ConditionalDesign:
    trial: NullDesign
    question: str
    driver: str
    labels: str
    label_size: int  # unless the labels are the strata or the clusters

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "ConditionalDesign":
        def pick(*choices: Any) -> Any:
            return choices[rng.integers(len(choices))]

        question = pick(*QUESTIONS)
        labels = pick(*LABELS)
        while True:
            trial = replace(NullDesign.draw(rng), n_covariates=pick(2, 5))
            if rng.random() < 0.3:
                trial = replace(trial, strata="matched pairs", arms="1:1")
            design = cls(
                trial=trial,
                question=question,
                driver="no driver" if question == "alone" else pick(*DRIVERS),
                labels=labels,
                label_size=pick(2, 3, 5, 10, 30, 100),
            )
            if design.is_feasible:
                return design

    @property
    def is_feasible(self) -> bool:
        trial = self.trial
        if self.labels.endswith("strata") and trial.strata == "no strata":
            return False
        if self.labels.endswith("clusters") and trial.cluster_size == 1:
            return False
        return trial.is_feasible and 3 * self.label_size <= trial.n and 40 <= trial.n <= 600

    @property
    def n_trials(self) -> int:
        """As many as take about the same time for every design."""
        n_fits = {"alone": 1, "given": 1.5, "forward search": 3, "pairs": 4}[self.question]
        is_modelled = OUTCOMES[self.trial.outcome] != "difference"
        return max(12, round(160 / n_fits / (3 if is_modelled else 1) / (1 + self.trial.n / 400)))

    def __str__(self) -> str:
        labels = f"levels {self.labels}"
        if not self.labels.startswith("the"):
            labels = f"levels of {self.label_size} {self.labels}"
        return f"{self.question}, {self.driver}, {labels}; {self.trial}"

    @property
    def parameters(self) -> dict[str, Any]:
        parameters = self.trial.parameters
        return parameters | {"categorical_features": [*parameters["categorical_features"], True]}

    def simulate(self, rng: np.random.Generator) -> dict[str, Any]:
        data = self.trial.simulate(rng, DRIVERS[self.driver])
        return data | {"X": np.column_stack([data["X"], self._labels(rng, data)])}

    def _labels(self, rng: np.random.Generator, data: dict[str, Any]) -> np.ndarray:
        n = self.trial.n
        groups = np.zeros(n, int)
        if self.labels.endswith(("strata", "clusters")):
            groups = data[self.labels.split()[-1]]
        if self.labels.startswith("the"):
            return groups
        key = data["X"][:, -1] if self.labels == "by prognosis" else np.zeros(n)
        ranks = np.argsort(np.lexsort((rng.random(n), key, groups)))
        places = ranks - np.searchsorted(np.sort(groups), groups)
        return np.unique(groups * n + places // self.label_size, return_inverse=True)[1]
