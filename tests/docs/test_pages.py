"""Every example that the documentation shows is run against the real service."""

import re

import pytest
from PIL import Image, ImageDraw

from tests.docs.pages import PAGES, ROOT, ExampleError, read_blocks, run_page
from tests.docs.pictures import IMAGES, drawn_by, looks_alike, shown_on

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def prose(page):
    return re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_examples_run(page, service, tmp_path):
    folder = run_page(page.read_text(), name=page.name, scratch=tmp_path, url=service.url)
    for picture in drawn_by(page):
        assert looks_alike(picture, folder / picture.name), f"{picture.name} is out of date: make pictures"


@each_page
def test_examples_left_to_another_test_name_one_that_exists(page):
    for block in read_blocks(page.read_text()):
        if block.tested_by:
            path, _, test = block.tested_by.partition("::")
            assert test, f"{page.name}:{block.line} should name its test as PATH::NAME"
            assert f"def {test}(" in (ROOT / path).read_text(), f"{page.name}:{block.line}"


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_leads_to_every_page():
    linked = re.findall(r"\]\((docs/[^)#]+\.md)", (ROOT / "README.md").read_text())
    assert {ROOT / link for link in linked} == set(PAGES[1:])


def test_every_picture_is_shown():
    assert {picture for page in PAGES for picture in shown_on(page)} == set(IMAGES.iterdir())


def test_a_picture_with_another_curve_is_caught(tmp_path):
    picture, changed = IMAGES / "dye-spread.png", tmp_path / "changed.png"
    with Image.open(picture) as image:
        copy = image.convert("RGB")
    ImageDraw.Draw(copy).line([(100, 300), (600, 100)], fill="#0072b2", width=3)
    copy.save(changed)
    assert not looks_alike(picture, changed)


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
