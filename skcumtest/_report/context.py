"""Where an analysis came from. The command knows more of that than an estimator does."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from sklearn import config_context

from skcumtest._estimators.plan import has_finder

if TYPE_CHECKING:
    from skcumtest._analysis.estimator import TrialAnalysis


class Context(NamedTuple):
    outcome: str  # in words
    facts: list[str]  # about the data
    cautions: list[str]
    recipe: str  # what reproduces it
    checksums: Mapping[str, str] = {}  # by file
    exposure_unit: str | None = None  # if the caller turned durations into numbers
    event: str | None = None  # what 1 stands for, if the caller turned labels into 0 and 1
    is_command: bool = False

    @classmethod
    def of(cls, analysis: "TrialAnalysis") -> "Context":
        about = analysis._description
        unnamed = "the time to the event" if about["is_survival"] else "the outcome"
        arms = ", ".join(f"{label} ({size:,})" for label, size in about["arms"].items())
        arguments = ["X", "y", "treatment", *(f"{name}={name}" for name in about["design"])]
        if analysis.test_.treatment_column is not None:
            arguments.remove("treatment")
        with config_context(print_changed_only=True):
            unfitted: Any = type(analysis)(**analysis._settings)
            estimator = unfitted.__repr__(N_CHAR_MAX=10**6)
        recipe = f"{estimator}.fit({', '.join(arguments)})"
        if has_finder(analysis._settings["subgroups"]):
            recipe += "\n# Each SubgroupFinder was first fitted to an earlier trial."
        return cls(
            outcome=analysis._labels.get(about["outcome"], about["outcome"]) or unnamed,
            facts=[
                f"{about['people'].capitalize()}: {about['n_rows']:,}",
                *([f"Arms: {arms}"] if arms else []),
                *([f"Allowed for: {', '.join(about['design'])}"] if about["design"] else []),
            ],
            cautions=analysis._cautions,
            recipe=recipe,
        )
