"""Both reports in a real browser, and results in a notebook."""

import re
import shutil

import pytest

import margincast
from tests.support import DATA, run, swap, swaption, write_run

HOSTILE = ["<script>window.injected = true</script>", "=1+1", "<img src=x onerror=alert(1)>"]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET)


def open_page(browser, path, charts):
    """Checks what every report must do: load alone, draw its charts, fit a phone, and print."""
    page, events = browser.new_page(), []
    page.on("request", lambda request: events.append(request.url))
    page.on("console", lambda message: events.append(message.text))
    page.goto(path.as_uri())
    assert events == [path.as_uri()]
    assert page.locator("script, img, link").count() == 0
    boxes = [chart.bounding_box() for chart in page.locator("figure > svg").all()]
    assert len(boxes) == charts and all(box["width"] > 600 and box["height"] > 150 for box in boxes)
    assert 1 <= len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) <= 3
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    return page


def hostile_book():
    trades = [
        swap(HOSTILE[0], netting_set=HOSTILE[2], notional=3e6),
        swap(HOSTILE[1], netting_set=HOSTILE[2], direction="receiver", end=3.0),
        swaption(HOSTILE[2], netting_set="B"),
    ]
    return run(*trades)


@pytest.mark.slow
def test_the_dim_report(cli, browser, tmp_path):
    report = tmp_path / "report.html"
    result = cli("dim", write_run(tmp_path, hostile_book()), "--report", report, "--json").json
    page = open_page(browser, report, charts=2)
    shown = float(page.locator(".card b").first.inner_text().replace(",", ""))
    assert shown == pytest.approx(result["mva"], rel=1e-5)
    assert set(page.locator("#contributors td:first-child").all_inner_texts()) == set(HOSTILE)
    shares = page.locator("#contributors td:nth-child(2)").all_inner_texts()
    assert sum(float(text.replace(",", "")) for text in shares) == pytest.approx(shown, rel=1e-4)
    assert result["input_hashes"]["run.toml"] in page.inner_text("body")


@pytest.mark.slow
def test_the_report_of_a_book_with_no_margin(browser, tmp_path):
    margincast.dim(run(swap("a"), swap("b", direction="receiver")), report=tmp_path / "flat.html")
    assert "nan" not in open_page(browser, tmp_path / "flat.html", 2).inner_text("body").split()


@pytest.mark.slow
def test_the_network_report(cli, browser, tmp_path):
    path = write_run(tmp_path, run(swap(), domain={"a": [0.01, 0.1], "sigma": [0.005, 0.015]}))
    small = "--label-count", 64, "--epochs", 20, "--report", tmp_path / "report.html", "--json"
    result = cli("train", path, "--out", tmp_path / "model", *small).json
    page = open_page(browser, tmp_path / "report.html", charts=3)
    worst = page.locator("#worst tr:nth-child(2) td:nth-child(2)").inner_text()
    assert abs(float(worst.rstrip("%"))) == pytest.approx(100 * result["worst_mva_error"], abs=1e-4)


def test_a_report_never_replaces_an_input(cli, tmp_path):
    path = write_run(tmp_path, run(swap()))
    before, outcome = path.read_text(), cli("dim", path, "--report", path)
    assert outcome.code == 2 and "one of the inputs" in outcome.err and path.read_text() == before


def test_every_result_has_a_notebook_view_and_a_table():
    document = run(swap(HOSTILE[0], netting_set=HOSTILE[2]))
    network = margincast.DimNetwork.load(DATA / "stored" / "network-1.safetensors")
    results = [
        margincast.dim(document),
        margincast.allocate(document),
        margincast.what_if(document, swap("new")),
        margincast.simm_margin(
            margincast.crif(document | {"simm": {"version": "2.7"}}), simm="2.7"
        ),
        network,
        margincast.predict(network, network.validation.states[:3]),
    ]
    for result in results:
        view = result._repr_html_()
        assert "<table" in view and "<script" not in view and "<img" not in view
        assert result.to_frame().height > 0


@pytest.mark.slow
def test_the_explanations_report(cli, browser, tmp_path):
    (tmp_path / "new").mkdir()
    later = hostile_book() | {"funding": {"spread": 0.006}}
    runs = (
        write_run(tmp_path, hostile_book()),
        write_run(tmp_path / "new", later | {"trades": later["trades"][1:]}),
    )
    report, out = tmp_path / "report.html", tmp_path / "out"
    result = cli("explain", *runs, "--report", report, "--out", out, "--json").json
    page = open_page(browser, report, charts=1)
    shown = [float(one.replace(",", "")) for one in page.locator(".card b").all_inner_texts()]
    assert shown[::2] == pytest.approx([result["mva_before"], result["mva_after"]], rel=1e-5)
    assert f"ended: {HOSTILE[0]}" in page.locator("#steps").inner_text()
    assert {path.name for path in out.iterdir()} == {
        f"explain.{one}" for one in ("json", "csv", "png")
    }
    assert HOSTILE[0] in cli("explain", *runs).out
