"""The one design of every report: an HTML file that loads nothing else."""

import re
from io import StringIO
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

import jaxmodal


def render(template: str, **values: Any) -> bytes:
    """Fill a template that extends page.html. All text is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": shown, "svg": _svg}
    environment.globals["rows"] = lambda columns: zip(*columns.values(), strict=True)
    page = environment.get_template(template).render(version=jaxmodal.__version__, **values)
    return page.encode(errors="backslashreplace")


def shown(value: Any, style: str = ".4g") -> str:
    """A cell's text. What is missing is a dash."""
    if isinstance(value, str):
        return value
    return "–" if value is None or value != value else format(value, style)


def _svg(figure: Figure) -> Markup:
    drawing = StringIO()
    figure.savefig(drawing, format="svg")
    return Markup(re.sub(r"(?s)\A.*?(?=<svg)|<metadata>.*?</metadata>", "", drawing.getvalue()))
