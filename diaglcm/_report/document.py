"""statsmodels' summary classes, with output in which whatever a user named stays text."""

from functools import cached_property
from typing import Any

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from .content import Content, Section
from .formats import csv, html, latex, text


class _Table(SimpleTable):
    """An entry of ``Summary.tables``. statsmodels' own would not escape its cells."""

    def __init__(self, section: Section) -> None:
        super().__init__(section["rows"], section["header"] or None, title=section["title"])
        self.section = section

    def as_html(self, **_: Any) -> str:
        return html.table(self.section)

    def as_latex_tabular(self, *_: Any, **__: Any) -> str:
        return latex.table(self.section)

    def as_csv(self, **_: Any) -> str:
        return csv.table(self.section)


class Summary(summary.Summary):
    """What ``summary()`` returns: statsmodels' class, with output that is safe to publish."""

    def __init__(self, content: Content) -> None:
        self._content = content
        self.extra_txt = "\n".join(content["notes"])

    @cached_property
    def tables(self) -> list[SimpleTable]:
        return [_Table(section) for section in self._content["sections"]]

    @property
    def _shown(self) -> Content:
        """The notes are read from ``extra_txt``, which statsmodels lets the user change."""
        return {**self._content, "notes": self.extra_txt.splitlines()}

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Plain text, 80 to 100 columns wide."""
        return text.document(self._shown)

    def as_html(self) -> str:
        """An HTML fragment."""
        return html.document(self._shown)

    def as_latex(self) -> str:
        """A LaTeX fragment that needs no package."""
        return latex.document(self._shown)

    def as_csv(self) -> str:
        """Comma-separated values. Text that starts like a formula gets a leading apostrophe."""
        return csv.document(self._shown)
