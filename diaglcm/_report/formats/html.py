"""An HTML fragment."""

from html import escape

from ..content import Content, Section

#: Without these classes a notebook would typeset whatever stands between two dollar signs.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def _row(cells: list[str], tag: str, stubs: int) -> str:
    elements = []
    for column, cell in enumerate(cells):
        side = "left" if column < stubs else "right"
        elements.append(f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>')
    return f"<tr>{''.join(elements)}</tr>"


def table(section: Section) -> str:
    lines = [f'<table class="simpletable {_NO_MATHEMATICS}">']
    if section["title"]:
        lines.append(f"<caption>{escape(section['title'])}</caption>")
    if section["header"]:
        lines.append(_row(section["header"], "th", section["stubs"]))
    lines += [_row(cells, "td", section["stubs"]) for cells in section["rows"]]
    lines.append("</table>")
    return "\n".join(lines)


def document(content: Content) -> str:
    lines = [f"<p><strong>{escape(content['title'])}</strong></p>"]
    lines += [table(section) for section in content["sections"]]
    lines.append(f'<ul class="{_NO_MATHEMATICS}">')
    lines += [f"<li>{escape(note)}</li>" for note in content["notes"]]
    lines.append("</ul>")
    return "\n".join(lines)
