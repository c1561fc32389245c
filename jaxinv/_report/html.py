"""Self-contained pages. Plain text is escaped wherever it goes in; only `Markup` is not."""

import base64
import io
from collections.abc import Iterable
from html import escape
from importlib import resources
from typing import TYPE_CHECKING, Any

from jaxinv._report.figures.layout import WIDTH
from jaxinv._store.guard import PAGE_POLICY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 140


class Markup(str):
    """HTML that this module made."""


def element(tag: str, *content: Any, **attributes: str) -> Markup:
    """Content that is None is left out. Write `class_` for the attribute `class`."""
    given = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    parts = (p if isinstance(p, Markup) else escape(str(p)) for p in content if p is not None)
    return Markup(f"<{tag}{given}>{''.join(parts)}</{tag}>")


def document(title: str, *parts: Any) -> str:
    """A whole page. Its policy forbids scripts and the network, whatever is in it."""
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{PAGE_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,">{element("title", title)}\n'
        f"<style>\n{style}</style></head>\n"
        f"<body>{element('main', element('h1', title), *parts)}</body></html>\n"
    )


def section(heading: str, *parts: Any) -> Markup | None:
    """None if there is nothing to put under the heading."""
    if all(part is None for part in parts):
        return None
    return element("section", element("h2", heading), *parts)


def fold(heading: str, *parts: Any, is_open: bool = False) -> Markup | None:
    """Parts that the reader opens with a click. None if there are none."""
    if all(part is None for part in parts):
        return None
    state = {"open": ""} if is_open else {}
    return element("details", element("summary", heading), *parts, class_="fold", **state)


def paragraph(text: str) -> Markup:
    return element("p", text)


def table(header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> Markup:
    def row(tag: str, cells: Iterable[Any]) -> Markup:
        return element("tr", *(element(tag, cell) for cell in cells))

    whole = element("table", row("th", header), *(row("td", cells) for cells in rows))
    return element("div", whole, class_="table")


def picture(figure: "Figure | None", caption: str) -> Markup | None:
    """The figure as an embedded PNG, sized so that text is equally large in all of them."""
    if figure is None:
        return None
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=_DPI, pil_kwargs={"compress_level": 4})
    share = min(100, 100 * figure.get_figwidth() / WIDTH)
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    image = Markup(f'<img alt="{escape(caption)}" style="width:{share:.0f}%" src="{source}">')
    return element("figure", image, element("figcaption", caption))
