"""The README, the manual and the notebooks run, and show what they print."""

import re
from pathlib import Path

import nbformat
import pytest
from matplotlib import pyplot
from nbclient import NotebookClient

import diaglcm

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


def test_links():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", read(page)):
            assert (page.parent / path).exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", read(page.parent / path), re.MULTILINE)
                assert anchor in [h.lower().replace(" ", "-") for h in headings], (
                    page.name,
                    anchor,
                )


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
