"""Runs every shell command and Python snippet of the manual, and checks its TOML and links."""

import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

import margincast
from margincast.cli import app
from margincast.io.run.schema import Run
from margincast.trades.products import PRODUCTS
from tests.support import run, swap

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in PAGES.values())


def blocks(page):
    return re.findall(r"```(\w*)\n(.*?)```", PAGES[page].read_text(encoding="utf-8"), re.DOTALL)


def run_command(cli, words):
    if words[0] == "margincast":
        outcome = cli(*words[1:])
        assert outcome.code == 0, outcome.err
    elif words[0] == "make":
        # These install packages, so make only says what it would do. Any `margincast` line runs.
        planned = subprocess.run(
            [*words, "-n", "-C", ROOT], capture_output=True, text=True, check=True
        )
        for line in re.findall(r"bin/(margincast .*)", planned.stdout):
            run_command(cli, shlex.split(line))
    else:
        assert words[:2] == ["pip", "install"]
        extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
            "optional-dependencies"
        ]
        assert set(re.findall(r"\w+", words[2].partition("[")[2])) <= set(extras)


def check_toml(text):
    """A part of a run file is checked inside a whole one."""
    document, whole = tomllib.loads(text), run(swap())
    if "currency" in document and isinstance(document["trades"], list):
        assert margincast.dim(document).mva > 0
        return
    sections = document.pop("rates", {})
    if set(document) & {"model", "curve"}:
        sections, document = {"USD": document}, {}
    rates = {currency: whole["rates"]["USD"] | section for currency, section in sections.items()}
    Run.model_validate(whole | document | {"rates": whole["rates"] | rates})


@pytest.mark.usefixtures("small_reproduction")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)])
def test_the_snippets_of_a_page_run_in_order(cli, tmp_path, monkeypatch, page):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    products, names = dict(PRODUCTS), {"__name__": __name__}
    try:
        for language, text in blocks(page):
            assert language in ("sh", "python", "toml", "text")
            if language == "python":
                exec(text, names)
            elif language == "toml":
                check_toml(text)
            elif language == "sh":
                for words in filter(
                    None, (shlex.split(line, comments=True) for line in text.splitlines())
                ):
                    run_command(cli, words)
    finally:  # the architecture page adds a product
        PRODUCTS.clear()
        PRODUCTS.update(products)


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES.values():
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            path = page.parent / target if target else page
            titles = (
                re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
                if anchor and path.exists()
                else []
            )
            anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
            if not path.exists() or (anchor and anchor not in anchors):
                broken.append(f"{page.name}: {target}#{anchor}")
    assert not broken


def test_every_flag_key_and_public_name_is_in_the_manual():
    commands = get_command(app).commands.values()
    flags = {
        name for c in commands for option in c.params for name in option.opts if name[0] == "-"
    }
    keys = {key for kind in (Run, *PRODUCTS.values()) for key in kind.model_fields}
    assert not [word for word in (*flags, *keys, *margincast.__all__) if word not in MANUAL]
