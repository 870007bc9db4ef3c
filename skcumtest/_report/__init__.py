"""An `AnalysisResult` in words: the answer in a few lines, and the report.

`outline` lists the report's sections, which describe it as a `Document`. `page` lays that out as
HTML, and `word` as Word.
"""

from dataclasses import dataclass, field
from html import escape
from os import PathLike
from pathlib import Path

from skcumtest._analysis.result import AnalysisResult
from skcumtest._extras import import_extra
from skcumtest._report import page
from skcumtest._report.answer import Answer, Context
from skcumtest._report.document import Document
from skcumtest._report.outline import describe
from skcumtest._saving import write_all

# Under these names, a page would pass for a format that it is not.
_OTHER_FORMATS = {".doc", ".docm", ".dotx", ".odt", ".rtf", ".pdf"}


@dataclass(frozen=True)
class Report:
    """One page, with its pictures inside. It opens offline, reads on a phone and prints."""

    html: str = field(repr=False)
    _document: Document | None = field(default=None, repr=False)  # None from an earlier release

    def save(self, path: str | PathLike[str]) -> None:
        """Write Word if the name ends in ``.docx``, and otherwise HTML, in UTF-8.

        An existing file is replaced only once all is written.
        """
        write_all({Path(path): contents_for(self, Path(path))})

    def _repr_html_(self) -> str:
        """In a frame, so that its styles leave the notebook's alone."""
        style = "width: 100%; height: 45rem; border: 0"
        return f'<iframe title="Report" style="{style}" srcdoc="{escape(self.html)}"></iframe>'


def make_report(result: AnalysisResult, context: Context) -> Report:
    document = describe(Answer(result, context))
    return Report(page.render(document), document)


def require_format(path: Path) -> None:
    """Raise now if a report cannot be written in the format that this name promises."""
    if path.suffix.lower() in _OTHER_FORMATS:
        raise ValueError(
            f"A report cannot be a {path.suffix} file. End the name in .html or .docx."
        )
    if _is_word(path):
        for module in "docx", "PIL", "matplotlib":
            import_extra(module, "docx")


def contents_for(report: Report, path: Path) -> bytes:
    require_format(path)
    if not _is_word(path):
        # It may quote the name of a file that is not valid Unicode.
        return report.html.encode(errors="backslashreplace")
    if report._document is None:
        raise ValueError(
            "This report was made by an earlier skcumtest, and has only its HTML. For Word, call "
            "the analysis's report() again."
        )
    from skcumtest._report import word

    return word.render(report._document)


def _is_word(path: Path) -> bool:
    return path.suffix.lower() == ".docx"
