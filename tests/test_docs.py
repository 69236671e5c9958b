"""The code in the docs runs, and their links lead somewhere."""

import dataclasses
import importlib
import inspect
import re
import sys
import textwrap
import types
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest

import nestopt
import qmri
from qmri._files.overrides import OVERRIDE_KEYS
from qmri._options import Options

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").rglob("*.md"))
FENCE = re.compile(
    r"^(?P<skip> *<!-- not run -->\n\s*?)?^ *```(?P<language>\w*)[^\n]*\n(?P<code>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)


def python_blocks(text):
    """Each block to run, padded so that a traceback gives the page's own line numbers."""
    return [
        "\n" * text.count("\n", 0, block.start("code")) + textwrap.dedent(block["code"])
        for block in FENCE.finditer(text)
        if block["language"] == "python" and not block["skip"]
    ]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    prose = re.sub(r"`[^`]*`", "", FENCE.sub("", page.read_text("utf-8")))
    for link in re.findall(r"\]\(([^)\s]+)", prose):
        url = urlsplit(link)
        if url.scheme:
            continue
        target = page.parent / unquote(url.path) if url.path else page
        has_section = url.fragment and target.suffix == ".md"
        if not target.exists() or (has_section and unquote(url.fragment) not in anchors(target)):
            yield link


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if python_blocks(page.read_text("utf-8"))], ids=name
)
@pytest.mark.usefixtures("brief_warm_up")
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Dataclasses look their module up.
    module = types.ModuleType("docs_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for block in python_blocks(page.read_text("utf-8")):
        exec(compile(block, str(page), "exec"), vars(module))


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=name)
def test_relative_links_lead_somewhere(page):
    assert list(broken_links(page)) == []


def test_only_unmarked_python_blocks_are_run():
    text = "```python\na\n```\n<!-- not run -->\n```python\nb\n```\n```sh\nc\n```\n"
    text += "<!-- not run -->\n\n```python\nd\n```\n- item\n  ```python\n  e\n  ```\n"
    assert [block.strip("\n") for block in python_blocks(text)] == ["a", "e"]


def test_a_missing_file_or_section_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`, c\n[1](#a-b-c) [2](page.md#d) ![3](gone.png) `x[0](y)`", "utf-8")
    assert list(broken_links(page)) == ["page.md#d", "gone.png"]


PUBLIC = ["nestopt", *(f"nestopt.{p.parent.name}" for p in ROOT.glob("nestopt/[a-z]*/__init__.py"))]


@pytest.mark.parametrize("module", sorted(PUBLIC))
def test_the_reference_has_every_public_name_with_its_arguments(module):
    text = (ROOT / "docs" / "nestopt-reference.md").read_text("utf-8")
    section = text.partition(f"\n## {module}\n")[2].partition("\n## ")[0]
    listed = dict(re.findall(r"^\| `(\w+)(\(.*?\))?` \|", section, re.MULTILINE))
    public = importlib.import_module(module)
    assert sorted(listed) == sorted(public.__all__)
    for entry, arguments in listed.items():
        if arguments:
            names = re.findall(r"(?:^\(|, )\**([a-z]\w*)", re.sub(r"=\([^)]*\)", "", arguments))
            assert names == list(inspect.signature(getattr(public, entry)).parameters), entry


def qmri_sections():
    text = (ROOT / "docs" / "qmri-reference.md").read_text("utf-8")
    return dict(section.split("\n", 1) for section in text.split("\n## ")[1:])


def arguments_and_members(public):
    if not inspect.isclass(public):
        keywords = {
            qmri.load_scan: OVERRIDE_KEYS,
            qmri.reconstruct: [field.name for field in dataclasses.fields(Options)],
        }
        return {*inspect.signature(public).parameters, *keywords.get(public, ())}
    own = [base for base in public.__mro__ if base.__module__.startswith("qmri")]
    members = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    return {member for member in members if not member.startswith("_")}


def test_the_qmri_reference_has_a_section_for_every_public_name():
    assert sorted(qmri_sections()) == sorted(qmri.__all__)


@pytest.mark.parametrize("entry", qmri.__all__)
def test_the_qmri_reference_has_every_argument_and_member(entry):
    public = getattr(qmri, entry)
    first_cells = " ".join(re.findall(r"^\| (`.*?`) \|", qmri_sections()[entry], re.MULTILINE))
    listed = dict(re.findall(r"`\**(\w+)(\(.*?\))?`", first_cells))
    assert set(listed) == arguments_and_members(public)
    for member, arguments in listed.items():
        if inspect.isfunction(method := getattr(public, member, None)):
            names = re.findall(r"(?:^\(|, )\**([a-z]\w*)", arguments)
            assert ["self", *names] == list(inspect.signature(method).parameters), member


def test_the_architecture_names_only_files_that_exist():
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    paths = re.findall(r"`([\w/]+(?:/|\.py))`", text)
    assert paths
    missing = [p for p in paths if not (ROOT / p).exists() and not any((ROOT / "qmri").rglob(p))]
    assert missing == []


def test_the_reference_solver_gives_the_command_that_installs_cvxpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    qp = nestopt.BoxQP(gradient=np.ones(2), product=lambda d: d, lower=-1.0, upper=1.0)
    with pytest.raises(ImportError, match="needs cvxpy: pip install"):
        nestopt.CvxpyReference()(qp)
