"""The manual as a site: its API reference, its notebook, and the examples that a wheel carries."""

import base64
import re
from pathlib import Path

import griffe
import nbformat
import pytest
from mkdocs.commands.build import build
from mkdocs.config import load_config

import margincast
from margincast import products

ROOT = Path(__file__).parents[1]
# The reference shows `register_product` once, with the other names for writing a product.
PUBLIC = {f"margincast.products.{name}" for name in products.__all__} | {
    f"margincast.{name}" for name in margincast.__all__ if name not in products.__all__
}


def test_the_reference_lists_each_public_name_once_and_no_other():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = []
    for path, options in re.findall(r"(?m)^::: (\S+)\n((?: .*\n)*)", page):
        members = re.search(r" members: \[(.*)\]", options)
        listed += [f"{path}.{name}" for name in members[1].split(", ")] if members else [path]
    assert sorted(listed) == sorted(PUBLIC)


def test_every_public_name_has_a_docstring_of_its_own():
    package = griffe.load("margincast", search_paths=[ROOT / "src"])
    assert [name for name in PUBLIC if not package[name.partition(".")[2]].docstring] == []


def test_the_notebook_is_stored_with_no_outputs_and_nothing_of_a_machine():
    notebook = nbformat.read(ROOT / "docs" / "tour.ipynb", as_version=4)
    nbformat.validate(notebook)
    assert notebook.metadata.kernelspec.name == "python3"
    assert notebook.metadata.language_info == {"name": "python"}
    for cell in notebook.cells:
        assert not (cell.get("outputs") or cell.get("execution_count") or cell.metadata)


def files_in(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_init_writes_the_examples_and_never_overwrites_them(cli, tmp_path):
    outcome = cli("init", tmp_path, "--examples")
    assert outcome.code == 0 and str(tmp_path / "examples" / "demo" / "run.toml") in outcome.out
    assert files_in(tmp_path / "examples") == files_in(ROOT / "examples")
    (tmp_path / "examples" / "crif.csv").write_text("mine")
    again = cli("init", tmp_path, "--examples")
    assert again.code == 2 and "nothing was written" in again.err
    assert (tmp_path / "examples" / "crif.csv").read_text() == "mine"


def figures(pattern, page):
    return [float(text.replace(",", "")) for text in re.findall(pattern, page)]


def check_the_tour(page):
    """Its text draws conclusions from its figures, so those must hold."""
    (today,) = figures(r"Margin today: ([\d,]+) USD", page)
    from_the_crif = figures(r"<td[^>]*>([\d,]+\.\d\d)</td>", page)[0]
    assert today == pytest.approx(from_the_crif, abs=1)
    payer, receiver = figures(r"(?:payer|receiver): ([-+][\d,]+) USD", page)
    assert receiver < 0 < payer
    assert re.search(r"Receive 3Y</td>\s*(<td[^>]*></td>\s*)?<td[^>]*>[-−]", page)
    (chart,) = re.findall(r'"data:image/png;base64,([^"]+)"', page)
    assert base64.b64decode(chart).startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_site_runs_the_notebook_has_every_public_name_and_needs_no_network(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(ROOT)
    build(load_config("mkdocs.yml", site_dir=str(tmp_path), strict=True))
    pages = {path.name: path.read_text(encoding="utf-8") for path in tmp_path.glob("*.html")}
    check_the_tour(pages["tour.html"])
    assert set(re.findall(r'<h3 id="(margincast\.[\w.]+)"', pages["api.html"])) == PUBLIC
    assert 'id="margincast.DimResult.to_frame"' in pages["api.html"]
    assert 'id="margincast.Swap.resolve"' not in pages["api.html"]
    for name, page in pages.items():
        assert not re.search(r'<(?!a )\w+ [^>]*(src|href)="(https?:)?//', page), name
        assert "| --- |" not in page, f"{name} has a table that was not drawn"
        assert str(ROOT) not in page, name
    for sheet in tmp_path.rglob("*.css"):
        assert not re.search(r"""(url\(|@import )["']?(https?:)?//""", sheet.read_text("utf-8"))
