"""Runs the manual and the gallery. A text block right after an example is what it must print."""

import contextlib
import io
import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```(?:\n+```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_examples_print_what_they_show(page):
    namespace = {}
    for code, shown in EXAMPLE.findall(page.read_text("utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, namespace)
        assert printed.getvalue().split() == shown.split()
    pyplot.close("all")


def test_quickstart_prints_both_intervals_from_the_kernel(capsys):
    runpy.run_path(str(ROOT / "docs/quickstart.py"))
    printed = capsys.readouterr().out
    assert printed.count("engine: kernel") == 2 and re.search(r"\nbmi( +-?[\d.]+){8}\n", printed)


@pytest.mark.slow
@pytest.mark.parametrize("study", sorted(ROOT.glob("examples/plot_*.py")), ids=lambda p: p.name)
def test_study_of_the_gallery_draws_and_reports(study, capsys, monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: None)
    pyplot.close("all")
    runpy.run_path(str(study))
    assert pyplot.get_fignums()
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")
    printed = capsys.readouterr().out
    assert printed and not re.search(r"\bnan\b", printed)


def test_every_page_is_listed_in_the_contents():
    contents = [ROOT / f"docs/{name}.md" for name in ("index", "guides", "background", "project")]
    text = "".join(page.read_text("utf-8") for page in contents)
    listed = re.findall(r"(?m)^- \[.+?\]\((\w+\.md)\)", text)
    assert {"index.md", *listed} == {page.name for page in ROOT.glob("docs/*.md")}


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    local = [target for target in targets if not target.startswith("https://")]
    assert [target for target in local if not (page.parent / target).exists()] == []
