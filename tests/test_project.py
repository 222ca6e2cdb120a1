"""The layout, the packaging files, the docs' examples and the compile cache."""

import ast
import re
import shutil
import tomllib

import pytest
import yaml
from helpers import ROOT, examples, python

import hwlib as hw

LAYERS = ["problem", "methods", "study", "cli"]
PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted(ROOT.glob("docs/*.md"))]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_run_one_way(layer):
    banned = [f"hwlib.{later}" for later in LAYERS[LAYERS.index(layer) + 1 :]]
    if layer != "study":
        banned += ["pandas", "matplotlib", "pathlib"]
    paths = list(ROOT.glob(f"hwlib/{layer}/*.py"))
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [node.module]
                    if isinstance(node, ast.ImportFrom)
                    else [a.name for a in node.names]
                )
                assert not [name for name in names if name.startswith(tuple(banned))], path


def test_import_loads_only_the_numerical_packages():
    loaded = set(python("-c", "import sys, hwlib; print(*sys.modules)").stdout.split())
    assert "numba" in loaded
    assert not loaded & {"pandas", "matplotlib", "IPython", "ipykernel", "papermill", "hwlib.study"}


def test_environment_yml_is_in_step():
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    wanted = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["jupyter"]
    assert conda == [
        f"python{PROJECT['requires-python']}",
        *wanted,
        "pip",
        {"pip": ["--editable ."]},
    ]


def test_every_dependency_is_pinned():
    pinned = set(re.findall(r"^([\w-]+)==", (ROOT / "constraints.txt").read_text(), re.MULTILINE))
    for group in (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()):
        assert {re.match(r"[\w-]+", line)[0] for line in group} - {"hwlib"} <= pinned


def test_citation_has_the_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == hw.__version__


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_print_what_the_page_shows(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for code, shown in examples(page):
        exec(code, namespace)
        assert capsys.readouterr().out == shown


def test_links_lead_somewhere():
    for page in [*PAGES, *ROOT.glob("notebooks/*.ipynb")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)


def test_api_page_has_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in hw.__all__ if not re.search(rf"`{name}\b", text)] == []


def test_compile_cache_works_from_a_read_only_install(tmp_path):
    shutil.copytree(
        ROOT / "hwlib", tmp_path / "hwlib", ignore=shutil.ignore_patterns("__pycache__")
    )
    blocked = tmp_path / "hwlib/methods/__pycache__"
    blocked.touch()  # a file in the folder's place stops even root from writing there
    script = (
        "import hwlib as hw; from hwlib.methods.kernels import advance_lines as kernel;"
        "hw.solve_1d(hw.Problem(hw.Model(1, 0), hw.Call(1), 1), [0, 1, 2], 0.1, 1);"
        "print(len(kernel.stats.cache_hits))"
    )

    def hits(home):
        env = {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache"), "NUMBA_CACHE_DIR": ""}
        return int(python("-c", script, cwd=tmp_path, env=env).stdout)

    assert [hits(tmp_path / "home"), hits(tmp_path / "home"), hits(blocked)] == [0, 1, 0]
