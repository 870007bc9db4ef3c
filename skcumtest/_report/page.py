"""A `Document` as one HTML page."""

import base64
from collections.abc import Iterator
from html import escape
from importlib import resources

from skcumtest._report.document import (
    RIGHT_TO_LEFT,
    Aside,
    Below,
    Block,
    Bullets,
    Cell,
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

_PAGE = """\
<!doctype html>
<html lang="en" dir="ltr">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<h1>{title}</h1>
{body}
</body>
</html>
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_RUNS: dict[type, str] = {
    Strong: "<strong>{}</strong>",
    Emphasis: "<em>{}</em>",
    Aside: "<small>{}</small>",
    Below: "<br><small>{}</small>",
    Mark: "<sup>{}</sup>",
}
_LARGEST_SQUARE = 10  # pixels


def render(document: Document) -> str:
    return _PAGE.format(
        policy=_POLICY,
        title=_text(document.title),
        style=resources.files(__package__).joinpath("style.css").read_text("utf-8"),
        body="\n".join(_block(*each) for each in document.numbered()),
    )


def _block(block: Block, number: int) -> str:
    match block:
        case Heading(text, level):
            return f"<h{level + 1}>{_text(text)}</h{level + 1}>"
        case Paragraph(text, "code"):  # It may be copied, and so must gain no characters.
            code = RIGHT_TO_LEFT.sub(r"<bdi>\g<0></bdi>", escape("".join(runs(text))))
            return f"<pre>{code}</pre>"
        case Paragraph(text, style):
            return f'<p class="{style}">{_text(text)}</p>'
        case Summary(paragraphs):
            inside = (f"<p>{'<br>'.join(map(_text, lines))}</p>" for lines in paragraphs)
            return "\n".join(['<div class="answer">', *inside, "</div>"])
        case Bullets(items):
            return "\n".join(["<ul>", *(f"<li>{_text(item)}</li>" for item in items), "</ul>"])
        case Figure(caption, picture, note):
            data = base64.b64encode(_isolated(picture).encode(errors="replace")).decode()
            return (
                f"<figure><figcaption>Figure {number}. {_text(caption)}</figcaption>\n"
                f'<img src="data:image/svg+xml;base64,{data}" alt="{_text(caption)}">\n'
                + f'<p class="note">{_text(note)}</p>' * bool(note)
                + "</figure>"
            )
        case Table():
            return "\n".join(_table(block, number))


def _table(table: Table, number: int) -> Iterator[str]:
    is_forest = any(isinstance(column.heading, Ticks) for column in table.columns)
    yield f'<div class="wide{" short" * table.is_short}"><table{_classes("forest" * is_forest)}>'
    yield f"<caption>Table {number}. {_text(table.caption)}</caption>"
    yield f"<thead>{_row(table, Row(table.headings), 'th')}</thead>\n<tbody>"
    yield from (_row(table, row, "td") for row in table.rows)
    yield "</tbody></table>"
    yield from (f'<p class="footnote">{_text(line)}</p>' for line in table.footnotes)
    yield "</div>"


def _row(table: Table, row: Row, tag: str) -> str:
    start = f"<tr{_classes('' if row.kind == 'plain' else row.kind)}>"
    if row.kind == "subheading":
        return (
            f'{start}<th class="name" colspan="{len(table.columns)}">{_cell(*row.cells)}</th></tr>'
        )
    cells = []
    for column, cell in zip(table.columns, row.cells, strict=True):
        kind = "plot" if isinstance(column.heading, Ticks) else "name" * column.is_text
        cells.append(f"<{tag}{_classes(kind)}>{_cell(cell)}</{tag}>")
    return f"{start}{''.join(cells)}</tr>"


def _classes(names: str) -> str:
    return names and f' class="{names}"'


def _cell(cell: Cell) -> str:
    match cell:
        case Strip():
            return f'<svg aria-hidden="true">{"".join(_marks(cell))}</svg>'
        case Ticks(labels):
            texts = (f'<text x="{place}%" y="80%">{_text(label)}</text>' for place, label in labels)
            return f'<svg class="ticks" aria-hidden="true">{"".join(texts)}</svg>'
        case Ends(left, right):
            return f'<div class="ends"><span>{_text(left)}</span><span>{_text(right)}</span></div>'
    return _text(cell)


def _marks(strip: Strip) -> Iterator[str]:
    """Places are percentages, so that a strip stretches with the page and its markers do not."""
    lines = {"none": strip.no_effect, "overall": strip.overall, "margin": strip.margin}
    for name, place in lines.items():
        if place is not None:
            yield f'<line class="{name}" x1="{place}%" x2="{place}%" y2="100%"/>'
    if strip.limits:
        yield '<line x1="{}%" x2="{}%" y1="50%" y2="50%"/>'.format(*strip.limits)
    if strip.arrows[0]:
        yield '<svg class="arrow" y="50%"><path d="M-2 0l8-4v8z"/></svg>'
    if strip.arrows[1]:
        yield '<svg class="arrow" x="100%" y="50%"><path d="M2 0l-8-4v8z"/></svg>'
    if strip.estimate is not None:
        half = round(_LARGEST_SQUARE * strip.size / 2, 1)
        square = f"M-{half}-{half}H{half}V{half}H-{half}z"
        shape = "M-7 0l7-6 7 6-7 6z" if strip.is_overall else square
        yield f'<svg x="{strip.estimate}%" y="50%"><path d="{shape}"/></svg>'
    if strip.shrunken is not None:
        yield f'<circle class="shrunken" cx="{strip.shrunken}%" cy="50%" r="5"/>'


def _text(text: Text) -> str:
    return "".join(_RUNS.get(type(run), "{}").format(escape(_isolated(run))) for run in runs(text))


def _isolated(text: str) -> str:
    """Unicode's isolates also work in titles, attributes and pictures."""
    return RIGHT_TO_LEFT.sub("\u2067\\g<0>\u2069", text)
