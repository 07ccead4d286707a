import datetime
import re

import pytest

from margincast import InputError, MargincastWarning, simm_margin
from margincast.formats.simm_parameters import load_parameters
from margincast.simm.parameters import shipped_parameters, version_in_force


@pytest.fixture
def edited(data, tmp_path):
    def write(old, new, encoding="utf-8"):
        text = (data / "parameters_format1.toml").read_text(encoding="utf-8")
        assert old in text
        path = tmp_path / "mine.toml"
        path.write_text(text.replace(old, new, 1), encoding=encoding)
        return path

    return write


@pytest.mark.parametrize(
    ("name", "version"), [("2.3.8", "2.4"), ("2.6.5", "2.7"), ("2.5a", "2.5A")]
)
def test_other_names_for_a_version(name, version):
    assert load_parameters(name).version == version


@pytest.mark.parametrize(
    ("name", "mpor", "message"),
    [
        ("2.2", 10, r"unknown SIMM version '2\.2'; use one of 2\.3, .*2\.8\+2512"),
        ("2.9+2606", 1, r"do not hold SIMM 2\.9\+2606 for .* 1 day.*parameter file"),
        ("2.6", 5, "use 10 or 1"),
        ("absent.xml", 10, "absent.xml: cannot read"),
    ],
)
def test_what_we_do_not_hold_is_refused(name, mpor, message):
    with pytest.raises(InputError, match=message):
        load_parameters(name, mpor)


def test_parameters_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        shipped_parameters("2.6").rates.delta_weights[0, 0] = 1


def test_the_version_in_force():
    assert version_in_force(datetime.date(2024, 12, 5)) == "2.6"
    assert version_in_force(datetime.date(2024, 12, 6)) == "2.7"  # a Friday
    assert version_in_force(datetime.date(2026, 12, 4)) == "2.9+2606"
    with pytest.warns(MargincastWarning, match=r"2\.9\+2606 .* its 1-day figures"):
        assert version_in_force(datetime.date(2026, 12, 4), mpor=1) == "2.8+2512"
    for day, version, message in [
        (None, "2.8+2512", "no SIMM version given"),
        (datetime.date(2019, 1, 1), "2.3", "the oldest held"),
    ]:
        with pytest.warns(MargincastWarning, match=message):
            assert version_in_force(day) == version


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_users_file_is_used(edited, crif, encoding):
    path = edited("[14.7, 7.4]", "[14.7, 9]", encoding)
    result = simm_margin(crif("RatesFX,Risk_FX,EUR,,,,1000"), simm=str(path))
    assert result.totals == {"": 9000}
    assert result.input_hashes["simm_parameters"] != shipped_parameters("2.6").sha256


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "format: is 2"),
        ('version = "2.6"', "version = 2.6", "version: must be a name in quotes"),
        ("basis_weight = 21", "basis_wieght = 21", "is 'basis_wieght' a misspelling"),
        ("basis_weight = 21", "basis_weight = 21\nbasis = 1", "rates.10d.basis: unknown key"),
        ("basis_weight = 6", "basis_weight = -6", "rates.1d.basis_weight: is -6"),
        ("basis_weight = 21", "basis_weight = nan", "must be positive and finite"),
        ("basis_weight = 21", f"basis_weight = {10**400}", "must be one number"),
        ("basis_weight = 21", 'basis_weight = "21"', "must be one number"),
        ("basis_weight = 21", "basis_weight = 2,1", "neither valid TOML nor XML"),
        ("[109, 105,", "[109,", "delta_weights: must be 3 × 12 numbers"),
        ("correlation = 0.993", "correlation = 99.3", "between -1 and 1"),
        ("[1.00, 0.77,", "[1.00, 0.78,", "entry 1, 2 is 0.78, but must equal the entry across"),
        ("[1.00, 0.77,", "[0.90, 0.77,", "must be 1 on the diagonal"),
        ("inflation_correlation = 0.24", "inflation_correlation = 0.94", "not positive semi-def"),
        ('["JPY"],', '["JPY", "USD"],', "USD appears more than once"),
        ('["Other"],', '["MXN"],', 'add "Other"'),
        ('[1, 2, "Residual"]', '["Residual", 1, 2]', "must count up from 1"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_file_is_refused_with_its_key(edited, old, new, message):
    with pytest.raises(InputError, match=rf"mine\.toml: .*{re.escape(message)}"):
        load_parameters(edited(old, new))


def test_a_file_may_hold_one_horizon(data, tmp_path):
    text = (data / "parameters_format1.toml").read_text(encoding="utf-8")
    path = tmp_path / "ten.toml"
    path.write_text(re.sub(r"\[\w+\.1d\]\n(.+\n)+", "", text), encoding="utf-8")
    assert load_parameters(path).rates.basis_weight == 21
    with pytest.raises(InputError, match="no 1-day weights"):
        load_parameters(path, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "has a DOCTYPE"),
        ("<a><b></a>", "not well-formed XML: mismatched tag: line 1"),
        ("<Portfolio/>", "has 0 SIMMCalibration elements"),
        ("<SIMMCalibration/>", "needs InterestRate/RiskWeights/Delta"),
    ],
)
def test_bad_xml_is_refused(tmp_path, text, message):
    (path := tmp_path / "mine.xml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_parameters(path)
