"""One self-contained HTML page of findings, tables and figures. All text in it is escaped."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from servolab import __version__
from servolab.diagnostic import Diagnostic, Grade
from servolab.views.figure import render

PAGE_MARK = 'name="generator" content="servolab'


@dataclass(frozen=True)
class Table:
    caption: str
    rows: Sequence[Sequence[str]]
    heads: Sequence[str] = ()


@dataclass(frozen=True)
class Section:
    """``name`` is its anchor, and the name of its figure's file. ``code`` is shown as typed."""

    name: str
    title: str
    paragraphs: Sequence[str] = ()
    tables: Sequence[Table] = ()
    figure: Figure | None = None
    remarks: Sequence[str] = ()
    code: str = ""


@dataclass(frozen=True)
class Page:
    title: str
    headline: str
    grade: Grade
    findings: Sequence[Diagnostic]
    sections: Sequence[Section]


def page_html(page: Page) -> str:
    templates = Environment(
        loader=PackageLoader("servolab.views"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["png"] = lambda figure: base64.b64encode(render(figure, "png")).decode()
    return templates.get_template("page.html").render(page=page, version=__version__)
