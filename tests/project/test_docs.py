"""The Python in the README and the docs runs as written, and what they name exists."""

import io
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_python_runs(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code := "\n".join(blocks(page, "python")), {})
    assert bool(capsys.readouterr().out) == ("print(" in code)


def test_the_commands_of_your_own_river_run(run_command, shared, sb3, monkeypatch):
    page = ROOT / "docs" / "own-river.md"
    Path("river.toml").write_text(blocks(page, "toml")[0], encoding="utf-8")
    shutil.copy(shared / "data" / "price_DE_2024_energinet.csv", "prices.csv")
    monkeypatch.setattr(sys, "stdin", io.StringIO("set Tarn -22\nstep"))
    shorter = {"--minutes 1": "--steps 500", "evaluate policy --weeks 2": "evaluate policy --weeks 1 --no-mpc --jobs 1"}
    for line in "".join(blocks(page, "sh")).splitlines():
        for given, quick in shorter.items():
            line = line.replace(given, quick)
        status, out, error = run_command(*shlex.split(line)[1:])
        assert status == 0 and out and "not feasible" not in out and "Warning" not in error, line


def test_the_tables_of_keys_and_of_features_are_those_of_the_code():
    script = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    text = "".join(page.read_text(encoding="utf-8") for page in script["PAGES"])
    assert text.count("<!-- keys of") == text.count("| key | default |") > 10
    assert text.count("<!-- planners and features -->\n| Feature |") == 1
    assert script["with_tables"](text) == text, "run python docs/make_reference.py"


def contributing_section(heading):
    text = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    return text.split(f"### {heading}\n")[1].split("\n#")[0]


def test_every_package_of_planners_is_described():
    first_cells = re.findall(r"^\| (.+?) \|", contributing_section("`agents/`"), re.MULTILINE)
    described = re.findall(r"`(\w+)`", "".join(first_cells))
    packages = [path.parent.name for path in (ROOT / "agents").glob("*/__init__.py")]
    assert sorted(described) == sorted(packages), "list each package in the table of agents/ in docs/contributing.md"


def test_the_files_that_pages_name_exist():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    named = re.findall(r"\b(?:hydrogym|agents|tests|benchmarks|examples|docs)/[\w/-]*(?:\.py|/)(?=[`\s:])", text)
    assert len(named) > 50
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_imports_run_the_way_that_the_architecture_says():
    layers = re.findall(r"^\| `(\w+)` \|", contributing_section("`hydrogym/`"), re.MULTILINE)
    assert sorted(layers) == sorted(path.parent.name for path in (ROOT / "hydrogym").glob("*/__init__.py"))
    for place, layer in enumerate(layers):
        source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "hydrogym" / layer).rglob("*.py"))
        assert set(re.findall(r"(?:from|import) hydrogym\.(\w+)", source)) & {*layers[place + 1 :], "agents"} == set()


def test_the_functions_named_for_the_papers_equations_exist():
    named = re.findall(r"`([\w/]+\.py): ([\w.]+)`", (ROOT / "docs/papers.md").read_text(encoding="utf-8"))
    assert len(named) > 30
    for path, name in named:
        source = (ROOT / path).read_text(encoding="utf-8")
        assert all(re.search(rf"(def|class) {part}\b", source) for part in name.split(".")), (path, name)


def test_links_between_pages_lead_somewhere():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert links
    assert [link for link in links if not link.exists()] == []
