"""The summary as text, HTML, LaTeX and CSV. What a user named stays text in each."""

import csv
import html.parser
import io
import shutil
import subprocess

import pytest
from helpers import KINDS, build, laboratory, text_of, three_models
from statsmodels.iolib.summary2 import summary_col

CLEAN = laboratory()
NAMES = ["<b>x</b>", "a_b & 5%", "a,b", "=1+1", r"\end{x} $#^~", 'say "é"', "-λ 検査", "[1] @A1"]


def named_fit(kind, name):
    """The name serves as a test, a factor level and a label of results."""
    table = CLEAN.assign(sex=CLEAN["sex"].map({"f": "!", "m": name}))
    table = table.assign(a=table["a"].map({1: name, 0: "neg"})).rename(columns={"a": name})
    return build(kind, table, "sex", f"Q({name!r}) + b + c", coding={name: 1}).fit()


@pytest.fixture(scope="module")
def summaries():
    return {(kind, name): named_fit(kind, name).summary() for kind in KINDS for name in NAMES}


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_html(summaries):
    for (_, name), summary in summaries.items():
        for source in (summary._repr_html_(), "".join(t._repr_html_() for t in summary.tables)):
            page = Page(source)
            assert page.tags <= {"p", "strong", "table", "caption", "tr", "th", "td", "ul", "li"}
            assert name in page.texts and f"sex[T.{name}]" in page.texts


def test_csv(summaries):
    for (_, name), summary in summaries.items():
        cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
        assert f"sex[T.{name}]" in cells
        assert ("'" + name if name[0] in "=-" else name) in cells
        for cell in cells:
            assert not cell.startswith(("=", "+", "@"))
            assert not cell.startswith("-") or float(cell) <= 0


def test_latex_is_escaped(summaries):
    assert r"a\_b \& 5\%" in summaries["latent", "a_b & 5%"].as_latex()
    assert r"\textless{}b\textgreater{}x" in summaries["latent", "<b>x</b>"]._repr_latex_()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(summaries, tmp_path):
    body = "\n\n".join(summary.as_latex() for summary in summaries.values())
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "s.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "s.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert not done.returncode, done.stdout[-1500:].decode(errors="replace")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["a", "a very long name " * 9])
def test_text_fits_the_page(kind, name):
    assert 80 <= max(map(len, str(named_fit(kind, name).summary()).splitlines())) <= 100


@pytest.mark.parametrize("kind", KINDS)
def test_the_summary_shows_the_numbers_of_the_tables(kind):
    res = build(kind, CLEAN).fit()
    text = " ".join(str(res.summary(alpha=0.1)).split())
    rows = [row for _, row in res.accuracy(["sensitivity", "specificity"], alpha=0.1).iterrows()]
    for row in (*rows, res.prevalence(alpha=0.1)):
        assert " ".join(f"{value:.4f}" for value in row.iloc[:4]) in text
    assert "90% lower" in text and f"{res.llf:.3f}" in text_of(res)


def test_summary_col():
    fits = [model.fit() for model in three_models().values()]
    text = str(summary_col(fits, stars=True, info_dict={"N": lambda res: str(res.nobs)}))
    for res in fits:
        assert f"{res.params['x']:.4f}" in text and f"({res.bse['x']:.4f})" in text
    assert "sensitivity[a]" in text and "600" in text
