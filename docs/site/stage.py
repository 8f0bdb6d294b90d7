"""Gather the site's pages. Usage: stage.py GALLERY TARGET

The Markdown is written to be read in the repository, so its links lead to files. Here a link to an
example becomes one to its page in the gallery, and a link to a name's source one to its reference page.
GALLERY has a folder for each example, with what it printed and drew.
"""

import ast
import inspect
import pkgutil
import re
import shutil
import sys
from pathlib import Path

import manicurves as mc

ROOT = Path(__file__).parents[2]
NAME_LINK = re.compile(r"\[`([\w.]+)`\]\(\.\./(manicurves/[\w/]+)\.py\)")


def relinked(text: str) -> str:
    text = NAME_LINK.sub(r"[`\1`](reference/\1.rst)", text)
    text = re.sub(r"\]\((?:\.\./)?examples/(\w+)\.py\)", r"](gallery/\1.md)", text)
    text = re.sub(r"\]\((?:\.\./)?examples/?\)", "](gallery/index.md)", text)
    return text.replace("](docs/", "](")


def toctree(pages: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", "", *pages, "```", ""])


def reference_page(name: str, source: str) -> str:
    module, _, short = f"manicurves.{name}".rpartition(".")
    if name.partition(".")[0] not in mc.__all__:
        module = source.replace("/", ".")
    thing = pkgutil.resolve_name(f"{module}:{short}")
    lines = [name, "=" * len(name), "", f".. currentmodule:: {module}", ""]
    if not inspect.isclass(thing):
        lines.append(f".. autofunction:: {short}")
    elif issubclass(thing, Exception):
        lines += [f".. autoexception:: {short}", "   :show-inheritance:"]
    else:
        lines.append(f".. autoclass:: {short}")
        # The methods of the other classes are geomstats' own, or the solver's.
        if thing in (mc.Problem, mc.Curve, mc.Front, mc.RotationSpline, mc.PoseSpline):
            lines += ["   :members:", "   :inherited-members:", "   :special-members: __call__"]
    return "\n".join([*lines, ""])


def gallery(runs: Path) -> dict[str, str]:
    """The gallery's pages, by their paths. They show the pictures that lie in `gallery/` with them."""
    pages, entries = {}, []
    names = sorted(path.parent.name for path in runs.glob("*/output.txt"))
    for name in names:
        source = (ROOT / "examples" / f"{name}.py").read_text(encoding="utf-8")
        tree = ast.parse(source)
        about = ast.get_docstring(tree) or ""
        summary = about.partition("\n\n")[0]
        code = "\n".join(source.splitlines()[tree.body[1].lineno - 1 :])
        pictures = [f"![{path.stem}]({path.name})" for path in sorted((runs / name).glob("pictures/*.png"))]
        output = (runs / name / "output.txt").read_text(encoding="utf-8").strip()
        run = f"```console\n$ python examples/{name}.py\n{output}\n```"
        pages[f"gallery/{name}.md"] = "\n\n".join(
            [f"# {name}.py", about, *pictures, run, f"```python\n{code}\n```\n"]
        )
        entries += [f"## [{name}.py]({name}.md)", summary, f"[{pictures[0]}]({name}.md)"]
    intro = "These scripts are in the repository's `examples/`. Each checks its own results."
    pages["gallery/index.md"] = "\n\n".join(["# Examples", intro, *entries]) + toctree(names)
    return pages


def stage(runs: Path, target: Path) -> None:
    texts = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md")}
    texts["index.md"] = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = {name: relinked(text) for name, text in texts.items()} | gallery(runs)
    # The README's table orders the pages, so Sphinx warns of one that it leaves out.
    listed = re.findall(r"^\| \[(.+?)\]\((.+?)\.md\)", pages["index.md"], re.MULTILINE)
    pages["index.md"] += toctree([f"{title} <{page}>" for title, page in listed])
    sources = dict(NAME_LINK.findall(texts["api.md"]))
    pages["api.md"] += toctree([f"reference/{name}" for name in sources])
    pages |= {f"reference/{name}.rst": reference_page(name, source) for name, source in sources.items()}

    shutil.rmtree(target, ignore_errors=True)
    for name, text in pages.items():
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (target / name).write_text(text, encoding="utf-8")
    for picture in (ROOT / "docs").glob("*.png"):
        shutil.copy(picture, target)
    for picture in runs.glob("*/pictures/*.png"):
        shutil.copy(picture, target / "gallery")


if __name__ == "__main__":
    stage(*map(Path, sys.argv[1:]))
