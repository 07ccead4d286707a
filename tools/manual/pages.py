"""MkDocs hooks that add the README, the changelog and the executed notebook to the site."""

import re
from pathlib import Path

import nbformat
from mkdocs.structure.files import File
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]
NOTEBOOK = ROOT / "docs" / "tour.ipynb"
# Links are written for the repository. Each pattern is the start of one that differs in the site.
MOVED = {
    r"docs/": "",
    r"(\.\./)?README\.md": "index.md",
    r"(\.\./)?CHANGELOG\.md": "changelog.md",
    r"tour\.ipynb": "tour.md",
}


def on_files(files, config):
    pages = {
        "index.md": (ROOT / "README.md").read_text(encoding="utf-8"),
        "changelog.md": (ROOT / "CHANGELOG.md").read_text(encoding="utf-8"),
        "tour.md": executed_notebook(),
    }
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown, page, **_):
    for old, new in MOVED.items():
        markdown = re.sub(rf"\]\({old}", f"]({new}", markdown)
    if page.file.src_uri == "tour.md":
        markdown += f"\n\n[Download this notebook]({NOTEBOOK.name})"
    return markdown


def executed_notebook():
    """Runs the notebook in a Jupyter kernel, and gives its cells and their outputs as Markdown."""
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    client = NotebookClient(notebook, timeout=600, coalesce_streams=True)
    client.execute(transport_encryption="auto")
    parts = []
    for cell in notebook.cells:
        if cell.cell_type == "code":
            parts += [f"```python\n{cell.source}\n```", *map(shown, cell.outputs)]
        else:
            parts.append(cell.source)
    return "\n\n".join(parts)


def shown(output):
    if output.get("name") == "stderr":  # a warning, which would also show a path of this machine
        raise RuntimeError(f"{NOTEBOOK.name} wrote to standard error:\n{output.text}")
    if output.output_type == "stream":
        return f"```text\n{output.text.rstrip()}\n```"
    if picture := output.data.get("image/png"):
        return f"![The chart of the cell above](data:image/png;base64,{picture.strip()})"
    if page := output.data.get("text/html"):
        return f'<div class="cell-output">{page}</div>'
    return f"```text\n{output.data['text/plain']}\n```"
