"""Write ORE's SIMM calibration files in our format, one file per version.

python tools/write_simm_parameters.py simmcalibration_2.9.xml --out src/margincast/simm/data
"""

import argparse
import json
from pathlib import Path

from margincast.formats.atomic import write_files
from margincast.formats.simm_parameters import load_parameters
from margincast.formats.simm_xml import read_ore_calibration

HEADER = "# ISDA SIMM {version}. Thresholds are in USD millions. docs/simm.md explains each key.\n"
NOTES = {
    "risk_class_correlations": "rates, qualifying, non-qualifying, equity, commodity, FX",
    "weight_groups": "regular, low and high volatility",
    "tenor_correlations": "2w 1m 3m 6m 1y 2y 3y 5y 10y 15y 20y 30y",
    "volatility_groups": "high, regular",
    "delta_correlations": "for a calculation currency of high, then of regular volatility",
}


def inline(value, decimals=None):
    if isinstance(value, list):
        return f"[{', '.join(inline(entry, decimals) for entry in value)}]"
    if isinstance(value, float):
        aligned = decimals is not None and round(value, decimals) == value
        return f"{value:.{decimals}f}" if aligned else f"{value:.12g}"
    return json.dumps(value)


def assignment(key, value):
    decimals = 2 if key.endswith("correlations") else None
    if isinstance(value, list) and isinstance(value[0], list):
        note = f" # {NOTES[key]}" if key in NOTES else ""
        rows = "".join(f"  {inline(row, decimals)},\n" for row in value)
        return f"{key} = [{note}\n{rows}]\n"
    if isinstance(value, list) and len(set(value)) == 1:
        value = value[0]
    return f"{key} = {inline(value, decimals)}\n"


def table(values, path=""):
    text = f"\n[{path}]\n" if path else ""
    for key, value in values.items():
        is_table = isinstance(value, dict)
        text += table(value, f"{path}.{key}".lstrip(".")) if is_table else assignment(key, value)
    return text


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    options = parser.parse_args()
    contents = {}
    for path in options.files:
        version = load_parameters(path).version
        document = read_ore_calibration(path.read_text(encoding="utf-8-sig"), str(path))
        text = HEADER.format(version=version) + table(document)
        contents[options.out / f"{version}.toml"] = text.encode()
    write_files(contents)


if __name__ == "__main__":
    main()
