"""Brings the README, benchmarks and examples into the site, and adds the tutorials' notebooks.

A page's links are written for the repository. Here they are turned into links within the site.
"""

import posixpath
import re
from pathlib import Path

import jupytext
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
COPIED = ["README.md", "benchmarks/results/*.md", "benchmarks/results/*.png", "examples/**/*.md"]
LISTED = ["LICENSE", "CITATION.cff", "examples/**/*.py", "examples/**/*.yaml", "configs/*.yaml"]
LANGUAGES = {".py": "python", ".yaml": "yaml", ".cff": "yaml"}
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=[#)])")
FENCE = re.compile(r"(^```.*?^```)", re.DOTALL | re.MULTILINE)


def found(patterns):
    return [path.relative_to(ROOT).as_posix() for p in patterns for path in sorted(ROOT.glob(p))]


def in_site(name):
    """Where a file of the repository stands in the site."""
    if name == "README.md":
        return "index.md"
    is_page_or_picture = name.endswith((".md", ".png"))
    return name.removeprefix("docs/") + ("" if is_page_or_picture else ".md")


def on_files(files, config):
    for name in found(COPIED):
        files.append(File.generated(config, in_site(name), abs_src_path=str(ROOT / name)))
    for name in found(LISTED):
        language, text = LANGUAGES.get(Path(name).suffix, "text"), (ROOT / name).read_text("utf-8")
        page = f"# {name}\n\n````{language}\n{text}````\n"
        files.append(File.generated(config, in_site(name), content=page))
    for name in found(["docs/tutorials/*.md"]):
        notebook = jupytext.writes(as_notebook(ROOT / name), "ipynb")
        files.append(File.generated(config, f"{in_site(name)[:-3]}.ipynb", content=notebook))


def as_notebook(path):
    """Without its stored figure, since the last cell draws it."""
    text = re.sub(r"^!\[.*\n", "", path.read_text("utf-8"), flags=re.MULTILINE)
    notebook = jupytext.reads(text, "md")
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    return notebook


def on_page_markdown(markdown, page, **_):
    if not page.file.abs_src_path:
        return markdown
    source = Path(page.file.abs_src_path).relative_to(ROOT)

    def moved(link):
        target = posixpath.normpath(posixpath.join(source.parent.as_posix(), link[0]))
        return posixpath.relpath(in_site(target), posixpath.dirname(page.file.src_uri) or ".")

    parts = FENCE.split(markdown)
    parts[::2] = [LINK.sub(moved, prose) for prose in parts[::2]]
    if source.parent.name == "tutorials":
        parts.append(f"\n[Download this tutorial as a notebook]({source.stem}.ipynb)\n")
    return "".join(parts)
