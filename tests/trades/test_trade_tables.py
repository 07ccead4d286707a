"""Trade lists as spreadsheets save them."""

import datetime as dt

import pytest

from margincast import InputError, MargincastWarning
from margincast.formats.sources.files import Inputs, TableSource
from margincast.formats.trades.read import read_trades
from margincast.market.conventions import SHIPPED, KnownRun
from margincast.trades.products.registry import make_trade
from tests.support import swap

HEADER = "Trade ID;Type;Direction;Notional;Start;End;Strike (%);Index;Expiry;Position;Remarks\n"
ROW = "S1;{};Pay;1.000.000,00;14/04/2027;14/04/2032;2,5;Euribor 6M;{};Long;call Anna\n"


def read(tmp_path, kind, expiry):
    (tmp_path / "trades.csv").write_text(HEADER + ROW.format(kind, expiry))
    return read_trades(TableSource(file="trades.csv"), Inputs("run", tmp_path, None))


def test_an_expiry_is_spelt_like_the_other_dates(tmp_path):
    (trade,) = read(tmp_path, "European Swaption", "12/04/2027").values()
    assert (trade.expiry, trade.notional, trade.fixed_rate) == (dt.date(2027, 4, 12), 1e6, 0.025)


def test_an_american_is_refused_for_its_type(tmp_path):
    with pytest.raises(InputError, match=r"trade S1: .*trade type 'american_swaption'"):
        read(tmp_path, "american_swaption", "2027-04-12")


def test_a_bare_rate_that_may_be_a_small_percentage_is_warned_of_once(tmp_path):
    def strike(header, cell):
        row = ROW.replace("2,5", cell).replace("Long", "").format("swap", "")
        (tmp_path / "trades.csv").write_text(HEADER.replace("Strike (%)", header) + row)
        source = TableSource(file="trades.csv")
        return next(iter(read_trades(source, Inputs("run", tmp_path, None)).values())).fixed_rate

    with pytest.warns(MargincastWarning, match="row 2, Strike '0,25': is read as 25%") as said:
        assert strike("Strike", "0,25") == 0.25
    assert len(said) == 1
    assert (strike("Strike (%)", "0,25"), strike("Strike", "25%")) == (0.0025, 0.25)
    with pytest.warns(MargincastWarning, match='or "0.25%"'):
        make_trade(swap(fixed_rate=0.25), KnownRun(SHIPPED))
