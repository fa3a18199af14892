"""Renew the outputs and pictures of the manual: `python docs/render.py [page or vignette ...]`.

In a page, a `text` block after a `python` block is that code's output, and a picture that the code saves
is kept if the page shows it. Each vignette becomes a page of the gallery.
"""

import ast
import contextlib
import io
import re
import runpy
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import pyplot
from PIL import Image

from mgwrsar_py import MgwrsarWarning

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
VIGNETTES = sorted((DOCS.parent / "vignettes").glob("*.py"))
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)
_WIDEST = 1400  # pixels


@contextlib.contextmanager
def captured() -> Iterator[io.StringIO]:
    """What a user would see: the printed text, with our warnings in their places."""

    def show(message: Any, category: type[Warning], *where: Any) -> None:
        if issubclass(category, MgwrsarWarning):
            print(textwrap.fill(f"MgwrsarWarning: {message}", 100, subsequent_indent="  "))

    with contextlib.redirect_stdout(io.StringIO()) as out, warnings.catch_warnings():
        warnings.showwarning = show
        yield out
    pyplot.close("all")


def _tidy(text: str) -> str:
    return "".join(f"{line.rstrip()}\n" for line in text.strip("\n").splitlines())


def run_page(text: str) -> tuple[str, dict[str, Any]]:
    """The page with its outputs renewed, and its variables. Only a block with an output may warn."""
    scope: dict[str, Any] = {"__name__": "example"}
    if '"stations.csv"' in text:
        runpy.run_path(str(DOCS / "sample_files.py"), run_name="__main__")

    def renewed(example: re.Match[str]) -> str:
        with captured() as out:
            warnings.simplefilter("error" if example[2] is None else "always", MgwrsarWarning)
            exec(compile(example[1], "example", "exec"), scope)
        shown = "" if example[2] is None else f"\n```text\n{_tidy(out.getvalue())}```\n"
        return f"```python\n{example[1]}```\n{shown}"

    return EXAMPLE.sub(renewed, text), scope


def run_vignette(script: Path) -> tuple[str, dict[str, Any]]:
    """Its page of the gallery, and its variables."""
    with captured() as out:
        scope = runpy.run_path(str(script), run_name="__main__")
    lead, _, story = (ast.get_docstring(ast.parse(script.read_text(encoding="utf-8"))) or "").partition(
        "\n\n"
    )
    pictures = [f"![{path.stem.replace('_', ' ')}](../pictures/{path.name})" for path in saved_pictures()]
    parts = [
        f"<!-- Written by render.py from vignettes/{script.name}. -->",
        f"# {lead.removesuffix('.')}",
        story,
        *pictures,
        f'## The script\n\n```python\n--8<-- "vignettes/{script.name}"\n```',
        f"## What it prints\n\n```text\n{_tidy(out.getvalue())}```\n",
    ]
    return "\n\n".join(parts), scope


def saved_pictures() -> list[Path]:
    """Those under the working folder."""
    return sorted(Path().rglob("*.png"))


def _keep(picture: Path) -> None:
    """With a palette, which makes it a third of the size."""
    image = Image.open(picture).convert("RGB")
    image.thumbnail((_WIDEST, 2 * _WIDEST), Image.Resampling.LANCZOS)
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        DOCS / "pictures" / picture.name, optimize=True
    )


def render(source: Path) -> None:
    """Run a page or a vignette in an empty folder, and write what it gives."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if source.suffix == ".py":
            target, text = DOCS / "gallery" / f"{source.stem}.md", run_vignette(source)[0]
        else:
            target, text = source, run_page(source.read_text(encoding="utf-8"))[0]
        target.write_text(text, encoding="utf-8")
        for picture in saved_pictures():
            if f"pictures/{picture.name})" in text:
                _keep(picture)


if __name__ == "__main__":
    matplotlib.use("agg")
    chosen, sys.argv = sys.argv[1:], sys.argv[:1]  # vignettes read their own arguments
    for path in (*PAGES, *VIGNETTES):
        if not chosen or path.stem in chosen:
            print(path.name)
            render(path)
