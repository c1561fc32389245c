"""The code in the manual runs, and its links lead somewhere."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import jaxinv
from jaxinv._cli.main import main
from jaxinv._cli.options import parser

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def code_of(page, language="python"):
    return re.findall(rf"(?sm)^```{language}\n(.*?)^```", page.read_text("utf-8"))


def commands_of(page):
    lines = re.findall(r"\bjaxinv (\w[^&#\n]*)", "".join(code_of(page, "sh")))
    return [shlex.split(line.partition(">")[0]) for line in lines]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=name_of)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(code_of(page)), name_of(page), "exec"), {"__name__": "__main__"})


@pytest.mark.optimised
def test_the_tutorial_can_be_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, problem = ROOT / "docs/tutorial.md", tmp_path / "site/problem.toml"
    shutil.copy(jaxinv.init("example").with_name("picks.csv"), tmp_path)
    for command in commands_of(page):
        if command[0] == "draw":
            table = r"(?ms)^\[prior\.velocity\].*?(?=^\[)"
            text, count = re.subn(table, *code_of(page, "toml"), problem.read_text("utf-8"))
            assert count == 1
            problem.write_text(text, "utf-8")
        assert main(command) == 0
    names = {}
    exec(*code_of(page, "py"), names)
    assert names["result"].converged
    assert 0 < names["fast"].mean() < 1


def test_commands_and_tables_are_well_formed():
    commands = [command for page in PAGES for command in commands_of(page)]
    assert len(commands) > 20
    for command in commands:
        parser().parse_args(command)
    for page in PAGES:
        for table in code_of(page, "toml"):
            tomllib.loads(table)


def test_links_lead_to_files_and_headings():
    broken = []
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            path = page.parent / target if target else page
            if not path.exists() or (anchor and anchor not in anchors_of(path)):
                broken.append(f"{name_of(page)}: {target}#{anchor}")
    assert not broken


def test_every_public_name_exists_and_is_in_the_manual():
    page = (ROOT / "docs/reference/python.md").read_text("utf-8")
    for name in jaxinv.__all__:
        assert getattr(jaxinv, name).__name__ == name
        assert re.search(rf"`{name}\b", page), name
