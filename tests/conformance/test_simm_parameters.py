"""Every shipped figure against ORE's calibration files, read here without our XML reader."""

import csv
import datetime
import math
from xml.etree import ElementTree

import pytest

from margincast import InputError, simm_margin
from margincast.formats.simm_parameters import load_parameters
from margincast.simm.calibration import RISK_CLASSES, TENOR_LABELS
from margincast.simm.parameters import shipped_parameters, shipped_versions, version_in_force

FX_PAIRS = [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)]


def calibration(shared, version):
    return shared / "simm" / "calibrations" / f"simmcalibration_{version}.xml"


def leaves(element, mpor, path=()):
    if element.get("mporDays", str(mpor)) == str(mpor):
        if not len(element):
            yield path, element
        for child in element:
            yield from leaves(child, mpor, (*path, child.tag))


def at(label):
    return TENOR_LABELS.index(label) if label in TENOR_LABELS else int(label) - 1


def rates_figure(p, path, bucket, first, second):
    return {
        "RiskWeights/Delta": lambda: p.delta_weights[at(bucket), at(first)],
        "RiskWeights/Vega": lambda: p.vega_weight,
        "RiskWeights/Inflation": lambda: p.inflation_weight,
        "RiskWeights/XCcyBasis": lambda: p.basis_weight,
        "Correlations/IntraBucket": lambda: p.tenor_correlations[at(first), at(second)],
        "Correlations/SubCurves": lambda: p.sub_curve_correlation,
        "Correlations/Inflation": lambda: p.inflation_correlation,
        "Correlations/XCcyBasis": lambda: p.basis_correlation,
        "Correlations/Outer": lambda: p.currency_correlation,
        "ConcentrationThresholds/Delta": lambda: p.delta_thresholds[at(bucket)],
        "ConcentrationThresholds/Vega": lambda: p.vega_thresholds[at(bucket)],
    }[path]()


def fx_figure(p, path, bucket, first, second):
    return {
        "RiskWeights/Delta": lambda: p.delta_weights[at(first), at(second)],
        "RiskWeights/Vega": lambda: p.vega_weight,
        "Correlations/IntraBucket": lambda: p.delta_correlations[at(bucket), at(first), at(second)],
        "Correlations/Volatility": lambda: p.vega_correlation,
        "ConcentrationThresholds/Delta": lambda: p.delta_thresholds[at(bucket)],
        "ConcentrationThresholds/Vega": lambda: p.vega_thresholds[FX_PAIRS[at(bucket)]],
    }[path]()


def bucketed_figure(p, path, bucket, first, second):
    if path == "Correlations/InterBucket":
        return p.bucket_correlations[at(first), at(second)]
    values = {
        "RiskWeights/Delta": p.delta_weights,
        "RiskWeights/Vega": p.vega_weights,
        "Correlations/IntraBucket": p.same_name_correlations
        if second == "same"
        else p.correlations,
        "ConcentrationThresholds/Delta": p.delta_thresholds,
        "ConcentrationThresholds/Vega": p.vega_thresholds,
    }[path]
    if bucket:
        return values[p.buckets.index(bucket)]
    (common,) = set({None: values, "aggregate": values[:-1], "residual": values[-1:]}[first])
    return common


def figure(p, path, element):
    keys = [element.get(name) or None for name in ("bucket", "label1", "label2")]
    if path[0] == "RiskClassCorrelations":
        return p.risk_class_correlations[RISK_CLASSES.index(keys[1]), RISK_CLASSES.index(keys[2])]
    if path[2] == "BaseCorrelation":
        is_weight = path[1] == "RiskWeights"
        return p.base_correlation_weight if is_weight else p.base_correlation_correlation
    own = (p.rates, p.credit_qualifying, p.credit_non_qualifying, p.equity, p.commodity, p.fx)
    own = own[RISK_CLASSES.index(path[0])]
    if path[2] == "HistoricalVolatilityRatio":
        return own.historical_volatility_ratio
    if path[2] == "CurrencyLists":
        weight_groups = own.volatility_groups if path[0] == "FX" else own.weight_groups
        groups = weight_groups if path[1] == "RiskWeights" else own.threshold_groups
        return groups.index(element.text) + 1
    reader = {"InterestRate": rates_figure, "FX": fx_figure}.get(path[0], bucketed_figure)
    return reader(own, "/".join(path[1:3]), *keys)


@pytest.mark.parametrize("mpor", [10, 1])
@pytest.mark.parametrize("version", [one for one in shipped_versions() if one != "2.9+2606"])
def test_every_figure_equals_the_calibration_file(shared, version, mpor):
    file = calibration(shared, version)
    entries = [
        (path, element)
        for path, element in leaves(ElementTree.parse(file).getroot()[0], mpor)
        if path[0] not in ("VersionNames", "AdditionalFields")
    ]
    assert len(entries) > 900
    for parameters in (shipped_parameters(version, mpor), load_parameters(file, mpor)):
        assert parameters.version == version
        for path, element in entries:
            if "CurrencyLists" in path:
                expected = int(element.get("bucket"))
            elif "ConcentrationThresholds" in path:
                expected = float(element.text) * 1e6 if mpor == 10 else math.inf
            else:
                expected = float(element.text)
            assert figure(parameters, path, element) == expected, (path, element.attrib)


def test_dates_and_aliases(shared):
    with (shared / "simm" / "calibrations" / "versions.csv").open() as stream:
        held = list(csv.DictReader(stream))
    assert [row["version"] for row in held] == shipped_versions()
    for earlier, row in zip(shipped_versions(), held[1:], strict=False):
        # ISDA's date is a Saturday, and the version applies from the close before it.
        start = datetime.date.fromisoformat(row["effective_date"]) - datetime.timedelta(days=1)
        assert version_in_force(start) == row["version"]
        assert version_in_force(start - datetime.timedelta(days=1)) == earlier
        assert shipped_parameters(row["ore_alias"] or row["version"]).version == row["version"]


def test_a_users_xml_gives_the_published_margin(shared):
    crif = shared / "simm" / "ore_example" / "crif.csv"
    result = simm_margin(crif, simm=calibration(shared, "2.6"))
    assert result.totals == {"CRIF_20201228": pytest.approx(1_086_219.46, abs=0.01)}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('<Weight bucket="1" label1="2w">109</Weight>', "", r"Delta.*no entry for \(1, 2w\)"),
        ('label1="2w">109<', 'label1="1m">109<', r"two values for \(1, 1m\)"),
        ('label1="2w">109<', 'label1="3w">109<', "which SIMM does not use"),
        ('label1="2w">109<', 'label1="2w">1O9<', "'1O9' is not a number"),
        ('label1="2w">109<', 'label1="2w">-109<', "must be positive"),
    ],
)
def test_damaged_xml_is_refused(shared, tmp_path, old, new, message):
    path = tmp_path / "damaged.xml"
    path.write_text(calibration(shared, "2.6").read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        load_parameters(path)
