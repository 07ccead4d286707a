"""Each trade's value and margin today, as margincast finds them from the same XML and market."""

import warnings
from pathlib import Path

from margincast import InputError, MargincastWarning
from margincast.run_file.load import load_job
from tests.conformance.generated import market
from tests.conformance.generated.cases import portfolio_of
from tests.conformance.generated.figures import Figures, currencies_of
from tests.support import today_of

# The surface prices every option. The model's own volatility would only add convexity that ORE
# lacks, so it is 0 where it can be, and otherwise small.
_OPTIONS_SIGMA = 0.0005


def pair_terms(pair, spot_days):
    """Return the keys of a pair whose spot rate is, as in ORE, the one for its spot date."""
    calendar = "+".join(market.FX_CALENDARS[code] for code in (pair[:3], pair[3:]))
    terms = {"volatilities": market.FX_VOLATILITY, "spot_days": spot_days, "calendar": calendar}
    if pair in market.DOLLAR_PAIRS:
        terms |= {"spot": market.spot_of(pair), "volatility": market.FX_VOLATILITY}
        terms |= {"quoted_for": "spot"} if spot_days else {}
    return terms


def has_term_rate_in_arrears(case):
    return any(
        data.get("IsInArrears") and data.get("Index") in market.INDICES and _is_term(data["Index"])
        for data in case.of_legs("FloatingLegData")
    )


def has_rates_option(case):
    bounds = case.of_legs("FloatingLegData/Caps") + case.of_legs("FloatingLegData/Floors")
    return bool(bounds) or case.trade_type in ("Swaption", "CallableSwap", "CapFloor")


def _is_term(name):
    return bool(market.INDICES[name].tenor)


class OurRuns:
    """Makes a run of each trade alone, with its files in a folder."""

    def __init__(self, folder, spot_days):
        self.folder, self.spot_days = Path(folder).resolve(), spot_days
        self.folder.mkdir(parents=True, exist_ok=True)
        self.surface = self.folder / "volatilities.csv"
        quotes = (
            f"{e},{t},{market.NORMAL_VOLATILITY}" for e in ("1W", "30Y") for t in ("1M", "30Y")
        )
        self.surface.write_text("\n".join(["expiry,tenor,volatility", *quotes]))

    def figures(self, case):
        """An InputError is a refusal. Any other error is a fault, and is raised."""
        in_arrears, has_option = has_term_rate_in_arrears(case), has_rates_option(case)
        try:
            today = self.today(case, has_volatility=in_arrears or has_option)
        except InputError as error:
            return Figures(error=str(error).rpartition(case.id)[2].lstrip("'): "))
        value, adjustment = float(today.values[0]), 0.0
        if in_arrears and not has_option:
            adjustment = value - float(self.today(case, has_volatility=False).values[0])
        return Figures(value, float(today.margin), adjustment=adjustment)

    def today(self, case, has_volatility):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MargincastWarning)
            return today_of(load_job(self.run(case, has_volatility)))

    def run(self, case, has_volatility):
        """Write the trade and its fixings, and return the keys of its run."""
        currencies, trades = currencies_of(case), self.folder / "trade.xml"
        trades.write_text(portfolio_of([case]), encoding="utf-8")
        pairs = [pair for pair in market.PAIRS if {pair[:3], pair[3:]} <= set(currencies)]
        prices = [name for name in market.PRICE_INDICES if name in case.xml]
        rates = dict.fromkeys((f"{year}Y" for year in market.INFLATION_YEARS), market.INFLATION)
        series = [name for name in market.INDICES if f">{name}<" in case.xml] + prices
        return {
            "valuation_date": market.TODAY,
            "currency": "USD",
            "trades": trades,
            "fixings": self._fixings([*series, *map(market.fx_index_of, pairs)]),
            "rates": {code: self._rates(code, has_volatility) for code in currencies},
            "fx": {pair: pair_terms(pair, self.spot_days) for pair in pairs},
            "inflation": {name: {"rates": rates} for name in prices},
            "correlation": {"default": 0},
            "simm": {"version": market.SIMM_VERSION, "side": "collect"},
            "grid": {"steps": 1},
            "funding": {"spread": 0.005},
        }

    def _rates(self, code, has_volatility):
        own, *others = market.indices_of(code)
        sigma = _OPTIONS_SIGMA if has_volatility else 0.0
        return {
            "model": {"type": "hull-white", "a": market.MEAN_REVERSION, "sigma": sigma},
            "index": own.name,
            "curve": {"type": "flat", "rate": own.rate},
            "projection": {one.name: {"type": "flat", "rate": one.rate} for one in others},
            **({"basis": market.BASES[code]} if code in market.BASES else {}),
            **({"volatilities": self.surface} if has_volatility else {}),
        }

    def _fixings(self, names):
        path = self.folder / "fixings.csv"
        rows = [
            f"{name},{day},{one}" for name in names for day, one in market.fixings()[name].items()
        ]
        path.write_text("\n".join(["index,date,rate", *rows]))
        return [path] if rows else []
