"""How a result, or an estimand, is got from whatever estimator the user passed.

Our estimators hand theirs over through two hooks, in the manner of ``__sklearn_tags__``:

- ``__skcumtest_result__()`` gives the value that ``fit`` found.
- ``__skcumtest_estimand__(trial)``, of a model of the effect, gives what it predicts; or if it is
  not fitted, what it would predict in that trial.
"""

from collections.abc import Iterator
from typing import Any, TypeVar

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skcumtest._scales.estimand import Estimand
from skcumtest._trial import Trial
from skcumtest._validation import require

Result = TypeVar("Result")


def result_of(estimator: Any, kind: type[Result], rule: str = "one of ours") -> Result:
    """``rule`` says what the estimator must be, if its result is not of this ``kind``."""
    result = any_result_of(estimator)
    require(isinstance(result, kind), "estimator", rule, estimator)
    return result


def any_result_of(estimator: Any) -> Any:
    """None for an estimator of another library. One of ours must be fitted."""
    hook = getattr(estimator, "__skcumtest_result__", None)
    return None if hook is None or isinstance(estimator, type) else hook()


def unwrapped(model: Any) -> tuple[Any, list[Any]]:
    """The model that makes the predictions of a search, a pipeline or a frozen estimator.

    Also the pipelines of steps through which X reaches it.
    """
    steps = []
    while True:
        if isinstance(model, FrozenEstimator):
            model = model.estimator
        elif isinstance(model, Pipeline):
            steps += [model[:-1]] if len(model) > 1 else []
            model = model[-1]
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        else:
            return model, steps


def parts_of(model: Any, outer: tuple[int, ...] = ()) -> Iterator[Any]:
    """Every estimator in any wrapper, in the order in which they see X. Ours are not opened."""
    model, pipelines = unwrapped(model)
    for pipeline in pipelines:
        yield from (step for _, step in pipeline.steps)
    yield model
    if hasattr(model, "__skcumtest_result__") or id(model) in outer:
        return
    # The fitted copies speak for the templates that they were made from.
    attributes = getattr(model, "__dict__", {})
    fitted = [*_estimators_in([value for name, value in attributes.items() if name[-1] == "_"])]
    for inner in fitted or _estimators_in([*attributes.values()]):
        yield from parts_of(inner, (*outer, id(model)))


def _estimators_in(value: Any) -> Iterator[Any]:
    if isinstance(value, dict):
        value = [*value.values()]
    if isinstance(value, list | tuple):
        for each in value:
            yield from _estimators_in(each)
    elif not isinstance(value, type) and any(hasattr(value, name) for name in ("fit", "predict")):
        yield value


def estimand_of(model: Any, trial: Trial) -> Estimand | None:
    """What a model of the effect predicts, through any wrapper. None if none of ours is in it."""
    hooks = (getattr(part, "__skcumtest_estimand__", None) for part in parts_of(model))
    first, *others = [hook(trial) for hook in hooks if hook is not None] or [None]
    if any(other != first for other in others):
        raise ValueError(
            f"The members of {type(model).__name__} predict different effects. Give them all the "
            "same control, effect_scale and horizon."
        )
    return first


def treatment_column_of(model: Any) -> str | int | None:
    """The column of X from which some part of the model takes the treatment."""
    columns = (getattr(part, "treatment_column", None) for part in parts_of(model))
    return next((each for each in columns if each is not None), None)
