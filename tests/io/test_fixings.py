"""Tables of fixings, in the layouts that publishers use."""

import datetime as dt

import pytest

from margincast import InputError, MargincastWarning
from margincast.formats.market.fixings import FixingsSource, read_fixings
from margincast.formats.sources.files import Inputs

PERCENT = {"index": "SOFR", "rate_unit": "percent"}
NEAR_ZERO = "".join(
    f"2021-06-{14 + at},{rate}\n" for at, rate in enumerate([0.01] * 3 + [0.05] * 2)
)


@pytest.fixture
def read(tmp_path):
    def read(text, **settings):
        (tmp_path / "fixings.csv").write_text(text)
        source = FixingsSource.model_validate({"file": "fixings.csv", **settings})
        return read_fixings([source], Inputs("run", tmp_path, None)).rates

    return read


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("index,date,rate\nSOFR,2025-01-17,0.0429\n", {}),
        ("#fixingDate,fixingId,fixingValue\n2025-01-17,USD-SOFR,0.0429\n", {}),
        ("20250117 USD-SOFR 0.0429\n", {}),
        ("Effective Date,Rate Type,Rate (%)\n01/17/2025,SOFR,4.29\n", {}),
        ("Date,SOFR\n1/17/2025,4.29\n1/20/2025,\n", PERCENT),
        ("observation_date,SOFR\n2025-01-17,4.29\n2025-01-20,.\n", PERCENT),
        ("Date,EFFR,SOFR\n2025-01-17,4.33,4.29\n", PERCENT | {"ignore_columns": ["EFFR"]}),
        ("DATE,TIME PERIOD,A long title (KEY.B)\n2025-01-17,17 Jan 2025,4.29\n", PERCENT),
        ("KEY,TIME_PERIOD,OBS_VALUE\nKEY.B,2025-01-17,4.29\n", PERCENT),
        ("Date,SOFR (%)\n2025-01-17,4.29\n", {"index": "SOFR"}),
        ("Date,SOFR\n2025-01-17,4.29%\n", {"index": "SOFR"}),
        ("Date,SOFR\n2025-01-17,0.0429\n", {"index": "SOFR"}),
    ],
)
def test_layouts(read, text, settings):
    assert read(text, **settings) == {("USD-SOFR", dt.date(2025, 1, 17)): pytest.approx(0.0429)}


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("Date,SOFR\n" + NEAR_ZERO, {"index": "SOFR"}),
        ("Date,SOFR\n2021-06-14,0.01\n", {"index": "SOFR"}),
        ("Date,Rate\n2021-06-14,0.0498\n", {"index": "SONIA"}),
        ("date,rate,index\n" + NEAR_ZERO.replace("\n", ",SOFR\n"), {}),
        ("date,rate,index\n2022-08-01,-0.085,ESTR\n2022-06-01,-0.485,ESTR\n", {}),
    ],
)
def test_percentages_near_zero_are_not_taken_for_decimals(read, text, settings):
    with pytest.raises(InputError, match='set rate_unit = "percent" or "decimal"'):
        read(text, **settings)
    assert max(map(abs, read(text, **settings, rate_unit="percent").values())) < 0.005


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("Date,SOFR\n2025-01-17,4.29\n", {}, "name the index, in an index column"),
        ("Date,EFFR\n2025-01-17,4.29\n", PERCENT, "'EFFR' is not USD-SOFR"),
        ("Date,High,Low\n2025-01-17,4.3,4.2\n", PERCENT, "'rate' is missing"),
        ("Date,SOFR\n2025-01-17,4.29\n2025-01-17,4.3\n", PERCENT, "row 3.*already fixed"),
    ],
)
def test_bad_tables(read, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, **settings)


def test_other_markets_are_passed_over_with_one_warning(read):
    text = "20250117 FX-ECB-EUR-USD 1.03\n20250117 EUHICP 126.9\n20250117 USD-SOFR 0.0429\n"
    with pytest.warns(MargincastWarning, match="not used: EUHICP"):
        assert list(read(text).values()) == [0.0429]
