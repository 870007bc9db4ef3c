"""A `Document` as a Word file, whose look comes from the named styles in word_styles.xml.

python-docx keeps the package. The body is written as WordprocessingML, since python-docx has no
interface to fields or repeating heading rows. Lengths here are in points.
"""

import datetime
import io
import re
from collections.abc import Iterator
from html import escape
from importlib import resources
from itertools import count
from typing import Any

import docx
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Pt

from skcumtest._report import pictures
from skcumtest._report.column_widths import PADDING, count_lines, fit_columns, width_of
from skcumtest._report.document import (
    RIGHT_TO_LEFT,
    Aside,
    Below,
    Block,
    Bullets,
    Column,
    Document,
    Emphasis,
    Ends,
    Figure,
    Heading,
    Mark,
    Paragraph,
    Row,
    Strip,
    Strong,
    Summary,
    Table,
    Text,
    Ticks,
    runs,
)
from skcumtest._report.raster import as_png

_PAGE = Mm(210), Mm(297)
_TEXT_WIDTH = 468  # It also fits US Letter, with margins of an inch.
_FIGURE_WIDTH = 350
_LINE = 9.3  # of a table's text
_ROW_SPACING = 2.5
_TWIPS = 20  # in a point
_PARAGRAPHS = {
    "body": "BodyText",
    "note": "ReportNote",
    "caution": "ReportCaution",
    "code": "ReportCode",
}
_RUNS: dict[type, str] = {
    Strong: "Strong",
    Emphasis: "Emphasis",
    Aside: "ReportAside",
    Below: "ReportAside",
    Mark: "TableFootnoteMark",
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]")
# Word may end a line at a hyphen, which would make a negative number read as positive.
_SIGN = re.compile(r"(?<![^\s(])-(?=\d)")
_DRAWING = """\
<w:r><w:drawing><wp:inline distT="0" distB="0" distL="0" distR="0">\
<wp:extent cx="{width}" cy="{height}"/><wp:docPr id="{id}" name="Picture {id}" descr="{words}"/>\
<a:graphic><a:graphicData uri="http://schemas.openxmlformats.org/drawingml/2006/picture"><pic:pic>\
<pic:nvPicPr><pic:cNvPr id="{id}" name="Picture {id}"/><pic:cNvPicPr/></pic:nvPicPr>\
<pic:blipFill><a:blip r:embed="{image}"/><a:stretch><a:fillRect/></a:stretch></pic:blipFill>\
<pic:spPr><a:xfrm><a:off x="0" y="0"/><a:ext cx="{width}" cy="{height}"/></a:xfrm>\
<a:prstGeom prst="rect"><a:avLst/></a:prstGeom></pic:spPr>\
</pic:pic></a:graphicData></a:graphic></wp:inline></w:drawing></w:r>"""


def render(document: Document) -> bytes:
    file = _blank(document.title)
    body = _Body(file.part)
    parts = [_paragraph(_runs(document.title), "Title")]
    blocks = [*document.numbered()]
    for (block, number), (following, _) in zip(blocks, [*blocks[1:], (None, 0)], strict=True):
        parts += body.block(block, number, isinstance(following, Table | Figure))
    file.element.body[:0] = _parsed("".join(parts))  # The page's settings stay last.
    contents = io.BytesIO()
    file.save(contents)
    return contents.getvalue()


def _blank(title: str) -> Any:
    """With our styles, and numbered pages."""
    file = docx.Document()
    ours = parse_xml(resources.files(__package__).joinpath("word_styles.xml").read_bytes())
    replaced = {style.get(qn("w:styleId")) for style in ours}
    styles = file.styles.element
    styles[:] = [*(each for each in styles if each.get(qn("w:styleId")) not in replaced), *ours]

    section = file.sections[0]
    section.page_width, section.page_height = _PAGE
    section.left_margin = section.right_margin = Pt((_PAGE[0].pt - _TEXT_WIDTH) / 2)
    section.top_margin = section.bottom_margin = Mm(22)
    section.footer.is_linked_to_previous = False
    section.footer.part.element[:] = _parsed(_paragraph(_field("PAGE", 1), "Footer", "center"))

    about = file.core_properties
    about.title = _legal(title)[:255]
    about.author = about.comments = ""
    about.created = about.modified = datetime.datetime.now(datetime.UTC)
    return file


def _parsed(xml: str) -> list[Any]:
    return [*parse_xml(f"<w:body {nsdecls('w', 'wp', 'a', 'pic', 'r')}>{xml}</w:body>")]


class _Body:
    """Blocks as XML. Their pictures go into the package."""

    def __init__(self, part: Any) -> None:
        self._part = part
        self._ids = count(1)

    def block(self, block: Block, number: int, introduces: bool) -> Iterator[str]:
        """A paragraph that ``introduces`` a table or a figure stays on its page."""
        match block:
            case Heading(text, level):
                yield _paragraph(_runs(text), f"Heading{level}")
            case Paragraph(text, style):
                inside = _runs(text, is_verbatim=style == "code")
                yield _paragraph(inside, _PARAGRAPHS[style], stays=introduces)
            case Summary(paragraphs):
                for lines in paragraphs:
                    yield _paragraph("<w:r><w:br/></w:r>".join(map(_runs, lines)), "ReportAnswer")
            case Bullets(items):
                yield from (_paragraph(_runs(item), "ListBullet") for item in items)
            case Figure(caption, picture, note):
                yield _caption("Figure", number, caption)
                drawing = self._drawing(picture, _FIGURE_WIDTH, caption)
                yield _paragraph(drawing, "Figure", stays=bool(note))
                if note:
                    yield _paragraph(_runs(note), "TableFootnote")
            case Table():
                yield _caption("Table", number, block.caption)
                yield from self._table(block)
                # Without a paragraph between them, Word would join it to a table that follows.
                *footnotes, last = block.footnotes or [[]]
                yield from (_paragraph(_runs(e), "TableFootnote", stays=True) for e in footnotes)
                yield _paragraph(_runs(last), "TableFootnote")

    def _table(self, table: Table) -> Iterator[str]:
        widths = fit_columns(table, _TEXT_WIDTH)
        grid = "".join(f'<w:gridCol w:w="{round(_TWIPS * width)}"/>' for width in widths)
        yield (
            '<w:tbl><w:tblPr><w:tblStyle w:val="ReportTable"/>'
            f'<w:tblW w:w="{_TWIPS * _TEXT_WIDTH}" w:type="dxa"/><w:tblLayout w:type="fixed"/>'
            f'<w:tblLook w:val="0620"/></w:tblPr><w:tblGrid>{grid}</w:tblGrid>'
        )
        yield self._row(table, Row(table.headings, "strong"), widths, stays=True, is_heading=True)
        for k, row in enumerate(table.rows):
            yield self._row(table, row, widths, table.stays_with_next(k))
        yield "</w:tbl>"

    def _row(
        self, table: Table, row: Row, widths: list[float], stays: bool, is_heading: bool = False
    ) -> str:
        start = f"<w:tr><w:trPr><w:cantSplit/>{'<w:tblHeader/>' * is_heading}</w:trPr>"
        if row.kind == "subheading":
            [words] = row.cells
            assert isinstance(words, str | list)
            inside = _paragraph(_runs(words), "TableSubheading")
            return f"{start}{_cell(inside, sum(widths), 'center', len(widths))}</w:tr>"
        height = _ROW_SPACING + _LINE * count_lines(row, widths)
        cells = []
        for k, (cell, column, width) in enumerate(
            zip(row.cells, table.columns, widths, strict=True)
        ):
            is_indented = column.is_text and (k > 0 or row.kind == "member")
            style = "TableIndented" if is_indented else "TableText"
            style = "TableHeading" if is_heading and not is_indented else style
            if isinstance(cell, Strip | Ticks):
                inside = self._plot(cell, width - PADDING, height, stays)
            elif isinstance(cell, Ends):
                inside = _ends(cell, width, stays)
            else:
                inside = _words(cell, column, style, row.kind == "strong", stays)
            cells.append(_cell(inside, width, "bottom" if is_heading else "center"))
        return f"{start}{''.join(cells)}</w:tr>"

    def _plot(self, cell: Strip | Ticks, width: float, height: float, stays: bool) -> str:
        if isinstance(cell, Strip):
            picture, words = pictures.strip(cell, width, height), "The effect, with its interval"
        else:
            picture = pictures.strip_axis(cell, width)
            words = f"An axis: {', '.join(label for _, label in cell.labels)}"
        return _paragraph(self._drawing(picture, width, words), "TablePlot", stays=stays)

    def _drawing(self, picture: str, width: float, words: str) -> str:
        image, about = self._part.get_or_add_image(io.BytesIO(as_png(_legal(picture), width)))
        height = width * about.px_height / about.px_width
        size = {"width": int(Pt(width)), "height": int(Pt(height))}
        return _DRAWING.format(id=next(self._ids), image=image, words=escape(_legal(words)), **size)


def _ends(ends: Ends, width: float, stays: bool) -> str:
    """On one line, either side of a tab, if they fit."""
    left, right = (_runs(Aside(each)) for each in ends)
    if sum(map(width_of, ends)) > width:
        return _paragraph(left, "TableText", stays=True) + _paragraph(
            right, "TableText", "right", stays
        )
    return _paragraph(
        f"{left}<w:r><w:tab/></w:r>{right}", "TableText", stays=stays, tab=width - PADDING
    )


def _words(cell: Text, column: Column, style: str, is_strong: bool, stays: bool) -> str:
    line = [Strong(run) if is_strong and type(run) is str else run for run in runs(cell)]
    return _paragraph(_runs(line), style, "" if column.is_text else "right", stays)


def _cell(inside: str, width: float, alignment: str, span: int = 1) -> str:
    spans = f'<w:gridSpan w:val="{span}"/>' * (span > 1)
    return (
        f'<w:tc><w:tcPr><w:tcW w:w="{round(_TWIPS * width)}" w:type="dxa"/>{spans}'
        f'<w:vAlign w:val="{alignment}"/></w:tcPr>{inside}</w:tc>'
    )


def _caption(kind: str, number: int, words: str) -> str:
    """Its number is a field, which Word renumbers in the document that it is pasted into."""
    inside = _runs(f"{kind} ") + _field(f"SEQ {kind} \\* ARABIC", number) + _runs(f". {words}")
    return _paragraph(inside, "Caption")


def _field(code: str, value: int) -> str:
    return f'<w:fldSimple w:instr=" {code} ">{_runs(str(value))}</w:fldSimple>'


def _paragraph(
    inside: str, style: str, alignment: str = "", stays: bool = False, tab: float = 0
) -> str:
    """One that ``stays`` is on the same page as the next. Text after a tab ends at ``tab``."""
    more = "<w:keepNext/>" * stays
    more += f'<w:tabs><w:tab w:val="right" w:pos="{int(_TWIPS * tab)}"/></w:tabs>' * bool(tab)
    more += alignment and f'<w:jc w:val="{alignment}"/>'
    return f'<w:p><w:pPr><w:pStyle w:val="{style}"/>{more}</w:pPr>{inside}</w:p>'


def _runs(text: Text, is_verbatim: bool = False) -> str:
    parts = []
    for run in filter(None, runs(text)):
        words = run if is_verbatim else _typeset(run)
        lines = ("\n" * isinstance(run, Below) + escape(_legal(words))).split("\n")
        inside = "<w:br/>".join(f'<w:t xml:space="preserve">{line}</w:t>' for line in lines)
        style = _RUNS.get(type(run), "")
        style = style and f'<w:rPr><w:rStyle w:val="{style}"/></w:rPr>'
        parts.append(f"<w:r>{style}{inside}</w:r>")
    return "".join(parts)


def _typeset(words: str) -> str:
    # Word lacks Unicode's isolates, but has its left-to-right mark.
    return RIGHT_TO_LEFT.sub("\\g<0>\u200e", _SIGN.sub("\N{MINUS SIGN}", words))


def _legal(text: str) -> str:
    """XML can hold no control character, and no byte of a name that is not valid Unicode."""
    return _NOT_IN_XML.sub(" ", text).encode(errors="backslashreplace").decode()
