"""The HTML report: what its templates are given."""

import base64
import platform
import re
from functools import cache
from importlib import metadata
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup, escape

from skcumtest import __version__
from skcumtest._analysis.result import AnalysisResult
from skcumtest._analysis.risk import N_DRAWS
from skcumtest._effects.words import percent
from skcumtest._report import forests, pictures, pvalues
from skcumtest._report.answer import AFTER_SELECTION, Answer, Context

_N_ROWS = 100
_N_PAIRS = 10
# Hebrew, Arabic, Syriac, Thaana and N'Ko, with their presentation forms.
_LETTER = r"[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]"
_RIGHT_TO_LEFT = re.compile(rf"{_LETTER}+(?:[ \u200c]{_LETTER}+)*")


def render(result: AnalysisResult, context: Context) -> str:
    answer = Answer(result, context)
    test = result.test
    rows = pvalues.ranked_rows(test, result.alpha, _N_ROWS)
    sizes = result.findings
    return _template().render(
        answer=answer,
        after_selection=AFTER_SELECTION,
        about=answer.about,
        measure=answer.measure,
        context=context,
        alpha=result.alpha,
        estimand=result.estimand,
        test=test,
        statistics=test.method.statistics,
        treatment=answer.label(answer.about.treatment) or "the treatment",
        planned=_planned(result, answer),
        overview=_overview(result, answer),
        steps=pvalues.driver_rows(result.selection.steps) if result.selection else [],
        details=[_detail(result, answer, name) for name in result.leading],
        findings=[
            sizes[name] for name in result.significant if name in sizes and sizes[name].where
        ],
        risk=_risk(result, answer),
        pairs=_pairs(result, answer),
        rows={row["covariate"]: row for row in rows},
        guards=pvalues.guards(test),
        recipe=_isolated_by_tags(context.recipe),
        versions={"skcumtest": __version__, "Python": platform.python_version()}
        | {name: metadata.version(name) for name in ("numpy", "scipy", "scikit-learn", "numba")},
    )


@cache
def _template() -> jinja2.Template:
    """Compiling takes far longer than rendering. It holds no analysis, so threads can share it."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=_finalize,
    )
    environment.filters |= {
        "as_address": _as_address,
        "label": jinja2.pass_context(lambda page, name: page["answer"].label(name)),
        "with_sign": pvalues.with_sign,
    }
    return environment.get_template("report.html")


def _finalize(value: Any) -> Any:
    return _isolated(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _isolated(text: str) -> str:
    """Keeps names in right-to-left scripts from reordering the numbers and signs beside them.

    Unicode's isolates also work in titles, attributes and pictures.
    """
    return _RIGHT_TO_LEFT.sub("\u2067\\g<0>\u2069", text)


def _isolated_by_tags(text: str) -> Markup:
    """Likewise for text that may be copied, and so must gain no characters."""
    return Markup(_RIGHT_TO_LEFT.sub(r"<bdi>\g<0></bdi>", str(escape(text))))


def _as_address(picture: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(_isolated(picture).encode()).decode()


def _planned(result: AnalysisResult, answer: Answer) -> list[dict[str, Any]]:
    if not result.is_planned:
        return []
    forest = result.subgroups.forest
    names = list(dict.fromkeys(forest.covariates[1:]))
    return forests.panels(forest, answer.measure, names)


def _overview(result: AnalysisResult, answer: Answer) -> dict[str, Any]:
    found = result.exploration
    assert found is not None
    panels = [
        panel
        for each in found.forests
        for panel in forests.panels(
            each, answer.measure, found.overview.shown, found.overview.is_shrunk
        )
    ]
    return found.overview._asdict() | {"panels": panels}


def _detail(result: AnalysisResult, answer: Answer, name: str) -> dict[str, Any]:
    """Numbers and pictures of one covariate, all for the same two arms."""
    assert result.exploration is not None
    label = answer.label(name)
    path = result.exploration.paths.get(name)
    return {
        "label": label,
        "finding": result.findings[name],
        "effect": pictures.curve(
            result.exploration.curves[name], label, result.estimand, answer.measure
        ),
        "path": path and pictures.path(path, label, answer.about.people),
    }


def _risk(result: AnalysisResult, answer: Answer) -> dict[str, Any] | None:
    if (risk := result.risk) is None:
        return None

    def shown(value: float) -> str:
        if np.isnan(value):
            return "not followed"
        return percent(value) if risk.noun == "risk" else f"{value:,.4g}"

    scales = []
    for forest, pvalue in zip(risk.forests, risk.pvalues, strict=True):
        measure = answer.measure_of(forest)
        panels = forests.panels(forest, measure, ["baseline risk"])
        words = "" if np.isnan(pvalue) else pvalues.of_draws(pvalue, N_DRAWS)
        scales.append({"measure": measure, "panels": panels, "pvalue": words})
    table = zip(
        risk.groups, risk.sizes, map(shown, risk.predicted), map(shown, risk.observed), strict=True
    )
    return risk._asdict() | {"scales": scales, "table": list(table), "n_draws": N_DRAWS}


def _pairs(result: AnalysisResult, answer: Answer) -> dict[str, Any] | None:
    test = result.pairs
    if test is None:
        return None
    assert result.exploration is not None
    rows = pvalues.ranked_rows(test, result.alpha, _N_PAIRS)
    names = result.test.name_by_place
    for row, members in zip(rows, test.sources[test.ranking].tolist(), strict=False):
        if all(each in names for each in members):
            row["pair"] = " & ".join(answer.label(names[each]) for each in members)
    cells = result.exploration.pair
    if cells is None:
        return {"rows": rows, "picture": None}
    labels = [*map(answer.label, cells.covariates)]
    return {"rows": rows, "picture": pictures.pair(cells, labels, answer.measure)}
