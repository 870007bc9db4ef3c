"""An `AnalysisResult` in words: the answer in a few lines, and the page."""

from dataclasses import dataclass, field
from html import escape
from os import PathLike
from pathlib import Path

from skcumtest._analysis.result import AnalysisResult
from skcumtest._extras import import_extra
from skcumtest._report.answer import Context
from skcumtest._saving import write_all


@dataclass(frozen=True)
class Report:
    """One page, with its pictures inside. It opens offline, reads on a phone and prints."""

    html: str = field(repr=False)

    def save(self, path: str | PathLike[str]) -> None:
        """Write it in UTF-8. An existing file is replaced only once all is written."""
        write_all({Path(path): self.html.encode()})

    def _repr_html_(self) -> str:
        """In a frame, so that its styles leave the notebook's alone."""
        style = "width: 100%; height: 45rem; border: 0"
        return f'<iframe title="Report" style="{style}" srcdoc="{escape(self.html)}"></iframe>'


def require_libraries() -> None:
    import_extra("jinja2", "report")


def make_report(result: AnalysisResult, context: Context) -> Report:
    require_libraries()
    from skcumtest._report.page import render

    return Report(render(result, context))
