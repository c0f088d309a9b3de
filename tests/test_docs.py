"""The README, the manual and the notebooks run, and show what they print."""

import re
from pathlib import Path

import nbformat
import pytest
from matplotlib import pyplot
from nbclient import NotebookClient

import diaglcm
from diaglcm._combinations import REFUSED, WEIGHTING

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in read(p)], ids=lambda p: p.name)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in EXAMPLE.findall(read(page)):
        exec(code, names)
        assert capsys.readouterr().out.split() == shown.split()
    pyplot.close("all")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), (path, anchor)


def test_the_index_lists_every_page_and_notebook():
    index = ROOT / "docs" / "index.md"
    linked = {Path(path).name for path in re.findall(r"\]\((.*?)\)", read(index))}
    assert {p.name for p in [*PAGES, *ROOT.glob("notebooks/*.ipynb")]} - linked == {index.name}


def test_every_cited_work_is_in_the_references():
    references = ROOT / "docs" / "references.md"
    entries = read(references).split("###")
    citation = re.compile(r"([A-Z][\w-]+)(?:'s|\s+et\s+al\.)?\s+\(?(19\d\d|20[012]\d)[)\]]")
    sources = {*PAGES, *ROOT.glob("diaglcm/**/*.py")} - {references}
    cited = {found for source in sources for found in citation.findall(read(source))}
    assert {("Vacek", "1985"), ("Kang", "2013"), ("Walter", "1980")} <= cited
    listed = {(name, year) for name, year in cited for e in entries if name in e and year in e}
    assert cited == listed


def test_the_citation_file_has_the_version():
    assert f"\nversion: {diaglcm.__version__}\n" in read(ROOT / "CITATION.cff")


#: The manual's words for a feature, where they differ from the code's by more than punctuation.
IN_THE_MANUAL = {
    WEIGHTING: "the weighting methods",
    "Beta": "a Beta prior",
    "Covariance of the same test": "another Covariance of the same test",
    "a call that needs the likelihood": "any other call that needs the likelihood",
    "a call that needs the maximum": "a call that needs the maximum, as plot_profile() does",
    "bounds over dependence": "bounds('dependence')",
    "known probabilities": "verification_probability=",
    "rate formula": "a formula for a rate",
    "rate formula of that test": "a formula for that test's accuracy",
    "reference": "being the reference",
    "verification= formula": "verification=",
}


def as_pair(*features):
    """Two features in no order, without their articles and punctuation."""
    return frozenset(re.sub(r"^an? |[`'\"()=]", "", feature.strip()) for feature in features)


def test_the_table_of_what_works_with_what_is_that_of_the_code():
    section = read(ROOT / "docs" / "choosing.md").split("## What works with what")[1].split("##")[0]
    rows = re.findall(r"^\| (.*?) \| (.*?) \|", section, re.MULTILINE)[1:]
    printed = {
        as_pair(first, second)
        for left, middle in rows
        for first in left.split(";")
        for second in middle.split(";")
    }
    assert printed == {as_pair(*map(IN_THE_MANUAL.get, pair, pair)) for pair in REFUSED}


def test_the_api_page_lists_every_public_name():
    res = diaglcm.PartialVerificationModel.from_counts((9, 3, 4), (2, 8, 9)).fit()
    ours = [cls for cls in type(res).__mro__ if cls.__module__.startswith("diaglcm")]
    names = {name for cls in ours for name in vars(cls) if name[0] != "_"}
    words = set(re.findall(r"\w+", read(ROOT / "docs" / "api.md")))
    assert names | {*diaglcm.__all__, *diaglcm.datasets.__all__} <= words


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebooks(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)

    def kinds_of_output():
        cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
        return [{out.get("name", out.output_type) for out in c.outputs} - {"stderr"} for c in cells]

    stored = kinds_of_output()
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert any(stored) and kinds_of_output() == stored
