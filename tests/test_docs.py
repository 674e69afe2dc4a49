"""The manual's commands run, and its links lead somewhere.

A block whose first line is `# NAME.EXT` is a file; every `sh` block is run, in order.
"""

import dataclasses
import re
import shutil
import tomllib
from pathlib import Path

import pytest

from mefisto.interfaces.container.kinds import PRODUCTS, find_product_class
from mefisto.pipelines.workflows.show import read_examples

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text(), re.M | re.S)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if any(kind == "sh" for kind, _ in blocks(p))], ids=lambda p: p.name
)
def test_the_commands_run(page, shell):
    shutil.copytree(ROOT / "docs" / "examples", "docs/examples")
    for language, text in blocks(page):
        if named := re.match(r"# ([\w./-]+\.\w+)\n", text):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(text)
        elif language == "sh":
            shell(f"set -e\n{text}")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_to_files_and_headings(page):
    prose = re.sub(r"^```.*?^```$|`[^`\n]*`", "", page.read_text(), flags=re.M | re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("kind", PRODUCTS)
def test_each_kind_of_file_is_described_with_its_fields_or_is_linked_to(kind):
    index, *sections = (ROOT / "docs" / "interfaces.md").read_text().split("\n### ")
    own = [each for each in sections if f"`{kind}`" in each.partition("\n")[0]]
    if not own:
        assert re.search(rf"^\|[^|]*`{kind}`[^|]*\| \[", index, re.M)
        return
    fields = {field.name for field in dataclasses.fields(find_product_class(kind))} - {"origin"}
    assert fields - set(re.findall(r"`(\w+)", own[0])) == set()


def test_the_tutorial_builds_its_example_and_quotes_what_it_gives(solve):
    page = ROOT / "docs" / "tutorial.md"
    prose = page.read_text()
    added = re.findall(r"<<'END'\n(.*?)^END$", prose, re.M | re.S)
    text = "".join([blocks(page)[0][1], *added])
    built = tomllib.loads(text)
    built["model"]["element"] = "P3"
    assert built == tomllib.loads(read_examples()["holed-strip"])

    for element in ("P2", "P3"):
        (row,) = re.findall(rf"^\| `peak`, with {element} \| (.*) \|$", prose, re.M)
        runs = (solve(text, plot=[], model__element=element, mesh__subdivide=n) for n in (1, 2, 4))
        peaks = [run.outputs["peak"] for run in runs]
        assert [float(each) for each in row.split(" | ")] == pytest.approx(peaks, abs=0.2)


@pytest.mark.parametrize("name", ["heritage.md", "extending.md"])
def test_the_paths_and_the_names_in_the_code_exist(name):
    """In a row of a table, a name after a path is one that the file holds."""
    paths = 0
    for line in (ROOT / "docs" / name).read_text().splitlines():
        path = None
        for quoted in re.findall(r"`([^`]+)`", line):
            if re.fullmatch(r"[\w.-]+/[\w./-]*", quoted):
                path, paths = ROOT / quoted, paths + 1
                assert path.exists(), quoted
            elif path and path.is_file() and line.startswith("|") and quoted.isidentifier():
                assert re.search(rf"\b{quoted}\b", path.read_text()), f"{quoted} in {path}"
    assert paths
