"""Puts the changelog and the notebooks in the site, with MathML formulas, and lists the roles."""

import re
from dataclasses import fields
from pathlib import Path
from typing import Any

import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

from cre_bayes.data.columns.declaring import described_type
from cre_bayes.data.columns.roles import DERIVED, Roles

ROOT = Path(__file__).parents[1]
NOTEBOOKS = ROOT / "notebooks"
FORMULA = re.compile(r"(?<!\\)(\$\$?)(.+?)\1", re.S)


def on_files(files: Files, config: Any) -> Files:
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "changelog.md", content=changelog))
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        notebook = nbformat.read(path, 4)
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = FORMULA.sub(_mathml, cell.source).replace(r"\$", "$")
        names = {"unique_key": path.stem}
        page, resources = MarkdownExporter().from_notebook_node(notebook, names)
        for name, content in {f"{path.stem}.md": page, **resources["outputs"]}.items():
            files.append(File.generated(config, f"course/{name}", content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """List the roles from their declarations, which mkdocstrings does not run."""
    lines = ["Role | Type | Meaning", "---|---|---"]
    for each in fields(Roles):
        role = each.metadata["role"]
        if role.method != DERIVED:
            only = "" if role.method == "fit" else f" For `{role.method}`."
            lines.append(f"`{each.name}` | {described_type(each)} | {role.help}{only}")
    return markdown.replace("<!-- roles -->", "\n".join(lines))


def _mathml(found: re.Match) -> str:
    return convert(found[2], display="block" if found[1] == "$$" else "inline")
