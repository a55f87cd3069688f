"""Runs every example. A text block right after one is what it must print."""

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


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
