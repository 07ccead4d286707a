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
from margincast import products
from margincast.cli import app
from margincast.inputs.conventions import IndexDefinition
from margincast.inputs.run import Run
from margincast.market.tables import shipped_table
from margincast.run_file.curve_moves import History
from margincast.trades.products.registry import PRODUCTS
from tests.support import run, swap

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
MARKS = dict.fromkeys(("README.md", "tutorial.md", "exposure.md"), pytest.mark.slow)
MARKS |= dict.fromkeys(
    ("desk.md", "explain.md", "optimise.md", "network.md", "options.md", "paper.md"),
    pytest.mark.slow,
)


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
    if "currency" in document and isinstance(document.get("trades"), list):
        assert margincast.dim(document).mva > 0
        return
    sections = document.pop("rates", {})
    if set(document) & {"model", "curve"}:
        sections, document = {"USD": document}, {}
    rates = {currency: whole["rates"]["USD"] | section for currency, section in sections.items()}
    Run.model_validate(whole | document | {"rates": whole["rates"] | rates})


@pytest.mark.usefixtures("small_reproduction")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=MARKS.get(page, ()))
        for page in PAGES
        if blocks(page) and page != "architecture.md"  # which has tests of its own
    ],
)
def test_the_snippets_of_a_page_run_in_order(cli, tmp_path, monkeypatch, page):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    registered, names = dict(PRODUCTS), {"__name__": __name__}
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
    finally:  # a page may add a product
        PRODUCTS.clear()
        PRODUCTS.update(registered)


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


def code_in(page):
    """Each word that the page sets as code, whole: `paths` is not found in `--paths` or prose."""
    text = PAGES[page].read_text(encoding="utf-8")
    spans = re.findall(r"`([^`\n]+)`", re.sub(r"```.*?```", "", text, flags=re.DOTALL))
    return {word for span in spans for word in re.findall(r"[\w-]+", span)}


def keys_of(*kinds):
    return {key.rstrip("_") for kind in kinds for key in kind.model_fields}


def flags_of(*names):
    commands = get_command(app).commands
    options = (option for name in names for option in commands[name].params)
    return {flag for option in options for flag in option.opts if flag.startswith("--")}


SECTIONS = "Run Rates Funding Grid Csa SimmSettings HullWhite Vasicek"
REFERENCE = {
    ("run-file.md",): keys_of(*(getattr(margincast, name) for name in SECTIONS.split())),
    ("trades.md", "legs.md", "options.md", "fx.md", "inflation.md"): set(PRODUCTS)
    | keys_of(*PRODUCTS.values(), margincast.Leg, margincast.SwapLeg),
    ("exposure.md",): keys_of(margincast.Credit) | flags_of("exposure"),
    ("explain.md",): flags_of("explain"),
    ("optimise.md",): flags_of("optimise"),
    ("network.md",): keys_of(History),
    ("bill.md",): keys_of(margincast.Clearing, margincast.AgreementTerms),
    ("supplied.md",): keys_of(margincast.Supplied),
    ("fx.md",): keys_of(margincast.FxRate, margincast.Correlation),
    ("inflation.md",): keys_of(margincast.Inflation),
    ("conventions.md",): keys_of(IndexDefinition),
    ("python.md",): set(products.__all__),
    ("commands.md", "tutorial.md"): flags_of("init"),
    ("commands.md",): flags_of("dim", "crif") | set(get_command(app).commands),
    ("commands.md", "desk.md"): flags_of("what-if", "allocate", "greeks"),
    ("commands.md", "network.md", "paper.md"): flags_of("train", "predict", "reproduce"),
    ("commands.md", "simm.md"): flags_of("simm"),
    ("commands.md", "market.md"): flags_of("calibrate"),
}


@pytest.mark.parametrize("pages", REFERENCE, ids=" ".join)
def test_every_flag_and_key_is_on_its_page(pages):
    assert not REFERENCE[pages] - set().union(*map(code_in, pages))


def test_the_conventions_page_has_what_the_data_files_have():
    text = PAGES["conventions.md"].read_text(encoding="utf-8")
    expected = [
        f"`{name}`" for table in ("calendars", "day_counts") for name in shipped_table(table)
    ]
    for name, row in shipped_table("indices")["families"].items():
        name = "-".join(filter(None, [name, row.get("usual_tenor")]))
        cells = row["calendar"], row["day_count"], row["spot_lag"], row.get("payment_lag", 0)
        expected.append(" | ".join(map(str, (f"`{name}`", *cells, ", ".join(row["fixed_leg"])))))
    assert [one for one in expected if one not in text] == []
