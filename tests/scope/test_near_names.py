"""Two names for one thing are refused, and two things with like names are not."""

import random
import warnings

import polars as pl
import pytest

import margincast
from margincast import InputError, MargincastWarning
from margincast.formats.netting_sets import near_sets
from margincast.run_file.load import load_job
from tests.supplied.books import crif_of, supplied
from tests.support import run, swap


@pytest.mark.parametrize(
    ("one", "other", "difference"),
    [
        ("BIRCH", "Birch", "case or spacing"),
        ("Birch Capital", "BIRCH_CAPITAL", "case or spacing"),
        ("CP 1", "CP\u00a01", "case or spacing"),
        ("Société", "Societe", "case or spacing"),
        ("CP001", "CP01", "how a number is written"),
        ("1042", "1042.0", "how a number is written"),
        ("BIRCH", "NS-BIRCH", "a prefix"),
        ("Birch Capital", "Birch Capital LLP", "a legal form"),
        *(("BIRCH", slip, "a slip") for slip in ("BRICH", "BIRH", "BIRCHH", "BURCH", "BIRCG")),
        ("OAK", "0AK", "a slip"),
        ("N / London", "N / London Branch", "a suffix"),
        ("BIRCH / London", "Birch", "case or spacing"),
    ],
)
def test_near(one, other, difference):
    (pair,) = near_sets([one, other, "ALDER"], ())
    assert pair.difference == difference
    assert not near_sets([one, other], pair[:2])
    assert near_sets([one, other], [pair.one])


@pytest.mark.parametrize(
    "names",
    [
        [f"CP{number}" for number in range(200)],
        [f"T{a}-{b}" for a in range(13) for b in range(13)],
        [f"{stem}{letter}" for stem in ("BANK", "Fund ", "NS_") for letter in "ABCDEFGHIJKLMNOPQ"],
        ["CPTYA", "CPTYB"],
        ["Fund I", "Fund II", "Fund III", "Fund IV", "Fund VII", "Fund VIII"],
        ["UBS", "RBS", "ING", "BNP", "NS-CNY", "NS-CNH", "BETA", "ZETA"],
        ["BIRCH", "LARCH", "BEECH", "BIRCH LONDON", "BIRCH-2"],
        ["N / London", "N / Paris", "M / London", "London"],
    ],
)
def test_not_near(names):
    assert not near_sets(names, ())


def test_sets_in_one_table_can_be_confirmed_as_two():
    document = run(swap("a", netting_set="ALDER"), swap("b", netting_set="ELDER"))
    with pytest.raises(InputError, match="'ALDER' and 'ELDER' differ only by a slip"):
        load_job(document)
    assert len(load_job(document | {"distinct_names": ["ALDER", "ELDER"]}).by_group()) == 2


def test_portfolios_in_one_crif_can_be_confirmed_as_two(cli, tmp_path):
    frame = crif_of(swap("a", netting_set="ALDER"), swap("b", netting_set="OAK"))
    frame.with_columns(pl.col("PortfolioID").replace("OAK", "Alder")).write_csv(tmp_path / "c.csv")
    assert "'ALDER' and 'Alder'" in cli("simm", tmp_path / "c.csv").err
    confirmed = cli(
        "simm", tmp_path / "c.csv", "--distinct", "ALDER", "--distinct", "Alder", "--json"
    )
    assert len(confirmed.json["portfolios"]) == 2


def test_one_trade_under_two_ids_is_refused():
    for twin in (swap("a1", end=7.0), swap("MX-A1")):
        with pytest.raises(InputError, match="differ only by"):
            load_job(run(swap("A1"), twin))
        with pytest.raises(InputError, match="differ only by"):
            margincast.what_if(run(swap("A1")), twin)
    assert len(load_job(run(swap("A1"), swap("A2"), swap("MX-A1", end=7.0))).trades) == 3


def with_columns(**columns):
    count = len(next(iter(columns.values())))
    table = pl.DataFrame([swap(f"T{number}") for number in range(count)])
    return run() | {"trades": table.with_columns(**{k: pl.Series(v) for k, v in columns.items()})}


def test_counterparties_and_entities_still_split_a_stated_set():
    job = load_job(
        with_columns(
            netting_set=["N"] * 3,
            Portfolio=["FLOW", "EXOTICS", "FLOW"],
            **{"Legal Entity": ["London", "London", "Paris"]},
        )
    )
    assert [trade.netting_set for trade in job.trades] == ["N / London", "N / London", "N / Paris"]


def test_portfolios_that_are_trading_books_need_a_netting_set():
    books = with_columns(Portfolio=["FLOW", "EXOTICS", "FLOW"], Counterparty=["Oak", "Oak", "Ash"])
    with pytest.raises(InputError, match="Oak has trades in several portfolios"):
        load_job(books)
    with pytest.warns(MargincastWarning, match="Oak has trades in several portfolios"):
        load_job(with_columns(Portfolio=["US", "UK"], Counterparty=["Oak", "Oak"]))


def test_a_trading_book_splits_no_portfolio_of_a_crif():
    frame = crif_of(
        swap("a", netting_set="N"), swap("b", netting_set="N", direction="receiver", end=4.0)
    )
    whole = margincast.simm_margin(frame).totals
    for named in (frame, frame.rename({"PortfolioID": "NettingSetID"})):
        with pytest.warns(MargincastWarning, match="is read as a trading book"):
            assert margincast.simm_margin(named.with_columns(Portfolio="TradeID")).totals == whole


def test_an_added_trade_joins_its_set_from_another_trading_book():
    book = with_columns(netting_set=["N"], Portfolio=["FLOW"], Counterparty=["Birch Capital"])
    added = swap("new", netting_set="N", Portfolio="EXOTICS", Counterparty="Birch Capital")
    assert not margincast.what_if(book, pl.DataFrame([added])).new_netting_sets
    with pytest.raises(InputError, match="counterparty: 'BIRCH CAPITAL' and 'Birch Capital'"):
        margincast.what_if(book, pl.DataFrame([added | {"Counterparty": "BIRCH CAPITAL"}]))


def test_portfolios_are_mapped_to_netting_sets():
    a, b = swap("a", netting_set="BIRCH"), swap("b", netting_set="BIRCH", end=8.0)
    theirs = crif_of(a | {"netting_set": "P-17"}, b | {"netting_set": "Birch"})
    document = supplied(theirs, a, csa={"thresholds": {"BIRCH": 1e4}})
    with pytest.raises(InputError, match=r"supplied\.portfolios"):
        load_job(document)
    document["supplied"]["portfolios"] = {"P-17": "BIRCH", "Birch": "BIRCH"}
    clean = supplied(crif_of(a, b), a, csa={"thresholds": {"BIRCH": 1e4}})
    assert margincast.dim(document).mva == pytest.approx(margincast.dim(clean).mva, rel=1e-12)
    document["supplied"]["portfolios"]["P-18"] = "BIRCH"
    with pytest.raises(InputError, match=r"supplied\.portfolios\.P-18: .* no such portfolio"):
        load_job(document)


def random_book(draw):
    """Two netting sets, each with trades in both files and one that only the CRIF has."""
    sets = draw.sample(["ALDER", "Birch Capital", "NS-0042", "hazel_fund"], 2)
    pattern = draw.choice(["SWAP-{:04}", "Trade{}", "77310{}", "irs {} ldn"])
    trades = [
        swap(
            pattern.format(number + 1),
            netting_set=sets[number % 2],
            direction=draw.choice(["payer", "receiver"]),
            notional=draw.uniform(1e6, 3e6),
            end=float(draw.randint(2, 5)),
        )
        for number in range(7)
    ]
    covers = draw.choice([None, "all", "others"])
    frame = crif_of(*trades[:6]).select(pl.exclude("SIMMVersion"))
    return pl.DataFrame(trades[2 : 7 if covers else 6]), frame, covers


def misnamed(name, draw, may_be_unrelated):
    letters = [at for at in range(1, len(name) - 1) if name[at : at + 2].isalpha()]
    at = draw.choice(letters) if letters else None
    slips = [name[:at] + name[at + 1] + name[at] + name[at + 2 :]] if at else []
    return draw.choice(
        [
            *(name.upper(), name.lower(), name.title(), f" {name} ", None),
            *(name.replace(" ", ""), name.replace("-", " "), name.replace("00", "")),
            *(f"MX-{name}", f"sys_{name}", *slips),
            *(["Z9", "something else"] * may_be_unrelated),
        ]
    )


def figures(table, frame, covers):
    document = supplied(frame, swap(), covers=covers, grid={"steps": 4}, csa={"threshold": 2e4})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MargincastWarning)
        result = margincast.dim(document | {"trades": table})
    return result.spot_im, result.mva


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 8))]
)
def test_a_misnamed_book_gives_the_clean_figure_or_is_refused(seed):
    """A run that says what its CRIF covers is believed, so there a new id must resemble the old."""
    draw = random.Random(seed)
    table, frame, covers = random_book(draw)
    clean, refused = figures(table, frame, covers), 0
    for _ in range(40):
        files = [table, frame]
        which, is_id = draw.randrange(2), draw.random() < 0.5
        column = [["netting_set", "id"], ["PortfolioID", "TradeID"]][which][is_id]
        name = draw.choice(sorted(set(files[which][column])))
        chosen = pl.col(column) == name
        is_whole = draw.random() < 0.7
        if not is_whole:
            chosen &= pl.int_range(pl.len()) % 2 == 0
        may_be_unrelated = is_whole and not (is_id and covers)
        wrong = pl.lit(misnamed(name, draw, may_be_unrelated), pl.String)
        files[which] = files[which].with_columns(
            pl.when(chosen).then(wrong).otherwise(column).alias(column)
        )
        try:
            found = figures(*files, covers)
        except InputError:
            refused += 1
        else:
            assert found == pytest.approx(clean, rel=1e-9), (column, name, wrong)
    assert 10 < refused < 40


def test_the_clean_book_is_margined_as_its_crif():
    table, frame, _ = random_book(random.Random(3))
    spot_im, _ = figures(table.head(4), frame, None)
    assert spot_im == pytest.approx(sum(margincast.simm_margin(frame, simm="2.7").totals.values()))
