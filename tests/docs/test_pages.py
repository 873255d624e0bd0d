"""Every example that the documentation shows is run against the real service."""

import re
import shutil
from pathlib import Path

import pytest

from tests.docs.pages import ExampleError, read_blocks, run_page

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def prose(page):
    return re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_examples_run(page, service, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "work" / "examples")
    run_page(page.read_text(), name=page.name, scratch=tmp_path, url=service.url)


@each_page
def test_examples_left_to_another_test_name_one_that_exists(page):
    """As `PATH`, `PATH::test_name` or `test_name`."""
    for block in read_blocks(page.read_text()):
        if not block.tested_by:
            continue
        where = f"{page.name}:{block.line}: {block.tested_by}"
        bare = block.tested_by.isidentifier()
        path, _, test = ("tests", "", block.tested_by) if bare else block.tested_by.partition("::")
        assert (ROOT / path).exists(), where
        if test:
            files = (ROOT / path).rglob("test_*.py") if bare else [ROOT / path]
            assert any(f"def {test}(" in file.read_text() for file in files), where


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize(
    ("language", "code", "complaint"),
    [
        ("sh", "false\ntrue", "false"),
        ("sh", "curl -s http://127.0.0.1:8000/solve -d '{}' | cat", "equation"),
        ("python", "1 / 0", "ZeroDivisionError"),
        ("json", '{"equation": {}, "domain": {}}', "alpha1"),
        ("json", "{1: 2}", "not JSON"),
        ("sh", "echo 1\n```\n<!-- printed -->\n```text\n2", "but it printed"),
        ("yaml", "a: 1", "nothing runs this block"),
    ],
)
def test_a_broken_example_is_caught(language, code, complaint, service, tmp_path):
    with pytest.raises(ExampleError, match=complaint):
        run_page(f"```{language}\n{code}\n```\n", name="page", scratch=tmp_path, url=service.url)
