"""One page that holds all its pictures, needs nothing from elsewhere, and names no folder."""

import base64
import io
from collections.abc import Iterable, Mapping
from html import escape

from matplotlib.figure import Figure

from jaxcrs.io.safekeeping import without_folders
from jaxcrs.plotting.panels import printable, write_picture

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white; margin: 2em auto; max-width: 1500px;
  padding: 0 1.5em; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccc; margin-top: 2em }
p, ul { max-width: 62em }
nav a { margin-right: 1.2em }
th { text-align: left; padding-right: 2em; white-space: nowrap; vertical-align: top }
figure { margin: 1em 0; overflow-x: auto }
img.fit { max-width: 100% }
.warnings li { background: #fff3d6; margin: 0.3em 0; padding: 0.2em 0.5em }
@media print { img { max-width: 100% } nav { display: none } }
"""


def _text(words: object) -> str:
    return escape(printable(without_folders(str(words))))


def paragraph(words: str) -> str:
    return f"<p>{_text(words)}</p>"


def table(rows: Mapping[str, object]) -> str:
    return (
        f"<table>{''.join(f'<tr><th>{_text(name)}</th><td>{_text(v)}</td></tr>' for name, v in rows.items())}</table>"
    )


def warning_list(items: Iterable[str]) -> str:
    listed = "".join(f"<li>{_text(item)}</li>" for item in items)
    return f'<ul class="warnings">{listed}</ul>' if listed else paragraph("There were none.")


def picture(source: Figure | bytes | None, description: str, is_full_size: bool = False) -> str:
    """From a figure, or the bytes of a PNG file. One of full size scrolls, where others shrink to the page."""
    if source is None:
        return ""
    if isinstance(source, Figure):
        file = io.BytesIO()
        write_picture(source, file, "png")
        source = file.getvalue()
    fit = "" if is_full_size else ' class="fit"'
    data = base64.b64encode(source).decode()
    return f'<figure><img{fit} alt="{_text(description)}" src="data:image/png;base64,{data}"></figure>'


def page(title: str, sections: Mapping[str, Iterable[str]]) -> str:
    """`sections` hold what the functions above give, under their headings."""
    links = "".join(f'<a href="#s{k}">{_text(heading)}</a> ' for k, heading in enumerate(sections))
    body = "\n".join(
        f'<h2 id="s{k}">{_text(heading)}</h2>\n' + "\n".join(parts)
        for k, (heading, parts) in enumerate(sections.items())
    )
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{_text(title)}</title>'
        f"<style>{STYLE}</style></head>\n<body><h1>{_text(title)}</h1><nav>{links}</nav>\n{body}\n</body></html>\n"
    )
