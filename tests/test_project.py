"""The tree as a whole: its packages, the direction of its imports, and its docs."""

import ast
import doctest
import re
import runpy
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import coopsense
from coopsense.common.health import ADVICE

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "common": set(),
    "node": {"common"},
    "fusion": {"common"},
    "offline": {"common", "node", "fusion"},
    "lab": {"common", "node", "fusion", "offline"},
    "cli": {"common", "node", "fusion", "offline", "lab"},
}
# Within a part: each folder, and what it knows nothing of.
KEPT_APART = {
    "common/laws": ("common.wire", "common.system", "common.places"),
    "common/places": ("common.wire", "common.laws"),
    "node/sources": ("node.sensing", "node.links", "node.peers"),
    "node/sensing": ("node.links", "node.peers", "node.sources.radios", "node.sources.files"),
    "node/sensing/measuring": ("node.sensing.noise", "node.sensing.scoring"),
    "node/sensing/noise": ("node.sensing.scoring",),
    "fusion/location": ("fusion.web", "fusion.history", "fusion.outputs"),
    "offline/drawing": ("offline.api", "offline.location"),
    "offline/location": ("offline.api",),
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imported_modules(path):
    for statement in ast.walk(ast.parse(path.read_text())):
        if isinstance(statement, ast.ImportFrom):
            yield from (f"{statement.module}.{alias.name}" for alias in statement.names)
        elif isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)


def test_every_source_file_is_in_the_wheel():
    setup = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    for part in MAY_IMPORT:
        for path in (ROOT / part).rglob("*.*"):
            if path.suffix != ".pyc":
                package = ".".join(["coopsense", *path.parent.relative_to(ROOT).parts])
                assert package in setup["packages"], path
                assert any(map(path.match, ["*.py", *setup["package-data"]["*"]])), path


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_run_one_way(part):
    for path in (ROOT / part).rglob("*.py"):
        used = {name.split(".")[1] for name in imported_modules(path) if name[:10] == "coopsense."}
        assert used & MAY_IMPORT.keys() <= {part, *MAY_IMPORT[part]}, path


@pytest.mark.parametrize("folder", KEPT_APART)
def test_a_folder_keeps_to_its_job(folder):
    foreign = tuple(f"coopsense.{name}." for name in KEPT_APART[folder])
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    assert [(p.name, n) for p in paths for n in imported_modules(p) if n.startswith(foreign)] == []


def test_no_modules_import_each_other_in_a_circle():
    paths = [path for part in MAY_IMPORT for path in (ROOT / part).rglob("*.py")]
    modules = {
        ".".join(["coopsense", *p.relative_to(ROOT).with_suffix("").parts]): p for p in paths
    }
    graph = {
        module: {
            each for name in imported_modules(path) for each in (name, name.rpartition(".")[0])
        }
        & modules.keys()
        for module, path in modules.items()
    }
    assert "coopsense.offline.drawing.saving" in graph["coopsense.offline.drawing.picture"]
    TopologicalSorter(graph).prepare()


def test_a_node_loads_nothing_heavy():
    code = "import sys, coopsense.cli.node; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "coopsense.node.pipeline" in loaded
    assert not {"scipy", "matplotlib", "aiohttp", "paho"} & set(loaded)


def test_the_command_reference_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "write_commands.py"))
    assert script["PAGE"].read_text() == script["page"](), "run: make docs"


def test_the_public_names_are_the_documented_ones():
    page = (ROOT / "docs" / "python-api.md").read_text().partition("\n## ")[0]
    assert set(re.findall(r"^\| `(\w+)", page, re.MULTILINE)) == set(coopsense.__all__)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "\n>>> " in page.read_text()], ids=lambda page: page.name
)
def test_the_python_examples_give_what_they_show(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testfile(str(page), False, optionflags=doctest.ELLIPSIS, verbose=False)
    assert (failed, tried > 0) == (0, True)


def test_every_field_and_flag_of_the_output_is_documented():
    page = (ROOT / "docs" / "output.md").read_text()
    names = [*coopsense.Event.__struct_fields__, *coopsense.Decision.__struct_fields__, *ADVICE]
    assert [name for name in names if f"`{name}`" not in page] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
