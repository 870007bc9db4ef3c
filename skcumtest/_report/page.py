"""The HTML report: what its templates are given."""

import platform
from importlib import metadata
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
from markupsafe import Markup

from skcumtest import __version__
from skcumtest._analysis.risk import N_DRAWS, ByRisk
from skcumtest._effects.words import percent
from skcumtest._report import forests, pictures, pvalues
from skcumtest._report.answer import Answer
from skcumtest._report.context import Context
from skcumtest._report.scripts import isolated, isolated_by_tags
from skcumtest._subgroups.forest import ForestTable

if TYPE_CHECKING:
    from skcumtest._analysis.estimator import TrialAnalysis

_N_ROWS = 100
_N_PAIRS = 10


def render(analysis: "TrialAnalysis", context: Context) -> str:
    answer = Answer(analysis, context)
    settings = analysis._settings
    test = analysis.test_
    rows = pvalues.ranked_rows(test, settings["alpha"], _N_ROWS)
    sizes = analysis._sizes
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=_finalize,
    )
    environment.filters |= {
        "label": answer.label,
        "with_sign": pvalues.with_sign,
    }
    return environment.get_template("report.html").render(
        answer=answer,
        about=answer.about,
        measure=answer.measure,
        context=context,
        settings=settings,
        test=test,
        statistics=[each.name for each in test._statistics()],
        treatment=answer.label(answer.about.treatment) or "the treatment",
        planned=_planned(analysis, answer),
        overview=_overview(analysis, answer),
        steps=pvalues.driver_rows(analysis._search["steps"]) if analysis._search else [],
        details=[_detail(analysis, answer, name) for name in analysis._leading],
        findings=[sizes[name] for name in analysis._found if name in sizes and sizes[name].where],
        risk=_risk(analysis, answer),
        pairs=_pairs(analysis, answer),
        rows={row["covariate"]: row for row in rows},
        guards=pvalues.guards(test),
        recipe=isolated_by_tags(context.recipe),
        versions={"skcumtest": __version__, "Python": platform.python_version()}
        | {name: metadata.version(name) for name in ("numpy", "scipy", "scikit-learn", "numba")},
    )


def _finalize(value: Any) -> Any:
    return isolated(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _planned(analysis: "TrialAnalysis", answer: Answer) -> list[dict[str, Any]]:
    if analysis._settings["subgroups"] is None:
        return []
    forest = analysis.effects_._forest
    names = list(dict.fromkeys(forest.covariates[1:]))
    return forests.panels(forest, answer.measure, names)


def _overview(analysis: "TrialAnalysis", answer: Answer) -> dict[str, Any]:
    found = analysis._exploration
    assert found is not None
    panels = [
        panel
        for each in found["forests"]
        for panel in forests.panels(
            ForestTable(**each), answer.measure, found["shown"], found["is_shrunk"]
        )
    ]
    return found | {"panels": panels}


def _detail(analysis: "TrialAnalysis", answer: Answer, name: str) -> dict[str, Any]:
    """Numbers and pictures of one covariate, all for the same two arms."""
    assert analysis._exploration is not None
    label = answer.label(name)
    path = analysis._exploration["paths"].get(name)
    return {
        "label": label,
        "finding": analysis._sizes[name],
        "effect": pictures.curve(analysis._exploration["curves"][name], label, answer.measure),
        "path": path and pictures.path(path, label, answer.about.people),
    }


def _risk(analysis: "TrialAnalysis", answer: Answer) -> dict[str, Any] | None:
    if analysis._risk is None:
        return None
    risk = ByRisk(**analysis._risk)

    def shown(value: float) -> str:
        if np.isnan(value):
            return "not followed"
        return percent(value) if risk.noun == "risk" else f"{value:,.4g}"

    scales = []
    for fields, pvalue in zip(risk.forests, risk.pvalues, strict=True):
        measure = answer.measure_of(fields["measure"])
        panels = forests.panels(ForestTable(**fields), measure, ["baseline risk"])
        words = "" if np.isnan(pvalue) else pvalues.of_draws(pvalue, N_DRAWS)
        scales.append({"measure": measure, "panels": panels, "pvalue": words})
    table = zip(
        risk.groups, risk.sizes, map(shown, risk.predicted), map(shown, risk.observed), strict=True
    )
    return risk._asdict() | {"scales": scales, "table": list(table), "n_draws": N_DRAWS}


def _pairs(analysis: "TrialAnalysis", answer: Answer) -> dict[str, Any] | None:
    test = analysis.pairs_
    if test is None:
        return None
    assert analysis._exploration is not None
    rows = pvalues.ranked_rows(test, analysis._settings["alpha"], _N_PAIRS)
    names = dict(zip(analysis.test_._ranking.tolist(), analysis.test_._names, strict=True))
    for row, members in zip(rows, test._sources()[test._ranking].tolist(), strict=False):
        if all(each in names for each in members):
            row["pair"] = " & ".join(answer.label(names[each]) for each in members)
    cells = analysis._exploration["pair"]
    if cells is None:
        return {"rows": rows, "picture": None}
    labels = [*map(answer.label, cells["covariates"])]
    return {"rows": rows, "picture": pictures.pair(cells, labels, answer.measure)}
