"""Hooks of MkDocs, for the pages that are not in docs/ and the links that lead out of it.

Links are written for the repository. Here each is pointed at its target's place on the site.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "LICENSE": "licence.md",
}
GROUPS = {  # a public name is in the first that its module fits
    "Problems": r"_grid|_problem|_noise|_errors",
    "Bases for your own": r"_priors\.(base|white_noise)|_forward\.base",
    "Priors": r"_priors",
    "Forward models": r"_forward",
    "Samplers": r"_samplers",
    "Results": r"_report",
    "Functions": r"",
}
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
CODE = re.compile(r"(?ms)(^```.*?^```)")


def text_of(path: str) -> str:
    return (ROOT / path).read_text("utf-8")


def examples() -> dict[str, str]:
    """The heading of each example script, by the script's name."""
    section = r"(?m)^#+ (.*)\n\n\[.*examples/(\w+)\.py\)"
    return {name: title for title, name in re.findall(section, text_of("docs/how-to/examples.md"))}


def example_page(name: str, title: str) -> str:
    return (
        "---\nhide: [toc]\n---\n"  # which leaves room for the script's lines
        f"# {title}\n\n![What the script draws](../images/gallery-{name}.png)\n\n"
        f"Run [this script]({name}.py) with `python examples/{name}.py`.\n\n"
        f"```python\n{text_of(f'examples/{name}.py')}```\n"
    )


def group_path(group: str) -> str:
    return f"api/{group.lower().replace(' ', '-')}.md"


def reference_pages() -> dict[str, str]:
    """Every public name, with those of its members that tests/public.txt has on record."""
    recorded = [*re.findall(r"(?m)^(\w+)\.(\w+)", text_of("tests/public.txt")), ("Grid", "shape")]
    link = "../reference/python.md#examples-in-docstrings"
    start = f"The examples start from [a few shared lines]({link})."
    pages = {group: f"# {group}\n\n{start}\n" for group in GROUPS}
    for module, name in re.findall(r"from \.(\S+) import (\w+)", text_of("jaxinv/__init__.pyi")):
        group = next(group for group, pattern in GROUPS.items() if re.match(pattern, module))
        members = [member for owner, member in recorded if owner == name]
        options = f"members: {members or False}, inherited_members: {name == 'Result'}"
        pages[group] += f"\n::: jaxinv.{name}\n    options: {{{options}}}\n"
    return {group_path(group): text for group, text in pages.items()}


def on_config(config: MkDocsConfig) -> None:
    def section(entries: list, title: str) -> list:
        return next(entry[title] for entry in entries if isinstance(entry, dict) and title in entry)

    nav = config["nav"]
    section(section(nav, "How-to"), "Examples").extend(f"examples/{name}.md" for name in examples())
    section(section(nav, "Reference"), "Python API").extend(map(group_path, GROUPS))


def on_files(files: Files, config: MkDocsConfig) -> None:
    pages = {page: text_of(path) for path, page in PAGES.items()} | reference_pages()
    pages["licence.md"] = f"# Licence\n\n{pages['licence.md']}"
    pages |= {f"examples/{name}.md": example_page(name, t) for name, t in examples().items()}
    for uri, text in pages.items():
        files.append(File.generated(config, uri, content=text, inclusion=InclusionLevel.INCLUDED))
    for path in [ROOT / "CITATION.cff", *ROOT.glob("examples/**/*.*")]:
        if path.suffix in (".cff", ".py", ".ipynb", ".toml"):
            uri = path.relative_to(ROOT).as_posix()
            files.append(File.generated(config, uri, abs_src_path=str(path)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    uri = page.file.src_uri
    if uri.startswith(("api/", "examples/")):  # written above, for the site
        return markdown
    folder = "" if uri in PAGES.values() else posixpath.dirname(f"docs/{uri}")
    moved = PAGES | {f"examples/{name}.py": f"examples/{name}.md" for name in examples()}

    def on_the_site(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder, link[0]))
        target = moved.get(target, target.removeprefix("docs/"))
        return posixpath.relpath(target, posixpath.dirname(uri) or ".")

    parts = CODE.split(markdown)
    parts[::2] = [LINK.sub(on_the_site, prose) for prose in parts[::2]]
    if uri == "reference/python.md":
        parts.append("\n::: jaxinv\n    options: {members: false, show_root_heading: false}\n")
    return "".join(parts)
