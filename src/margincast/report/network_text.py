"""A network as short tables."""

import numpy as np
from rich.console import Group
from rich.text import Text

from margincast.network.model import Surrogate
from margincast.report.numbers import amount
from margincast.report.tables import plain_table


def recipe_line(model: Surrogate) -> str:
    made = model.provenance
    return (
        f"Recipe {made['recipe']}: {made['label_count']:,} {made['method']} labels, "
        f"{made['epochs']:,.0f} epochs, seed {made['seed']}; SIMM {made['simm_version']}"
    )


def worst_error_name(model: Surrogate) -> str:
    is_seen = model.worst_mva_error == model.validation.seen_worst_mva_error
    return "Worst error in MVA" if is_seen else "Worst error in MVA, estimated"


def network_summary(model: Surrogate) -> Group:
    fresh, made = model.validation, model.provenance
    peak = float(fresh.dim.max())
    errors = plain_table(f"In {len(fresh.states):,} fresh states", "")
    errors.add_row(f"Peak DIM ({model.currency})", amount(peak))
    errors.add_row(f"RMSE of DIM ({model.currency})", f"{model.rmse:.3g}")
    errors.add_row(f"Worst error in DIM ({model.currency})", f"{abs(fresh.dim_errors).max():.3g}")
    errors.add_row(worst_error_name(model), f"{model.worst_mva_error:.4%}")
    if made["reference_method"] == "mc" and fresh.mva.any():
        noise = fresh.mva_uncertainty.mean() / np.abs(fresh.mva).mean()
        errors.add_row("Standard error of the MVA compared with", f"{noise:.4%}")
    inputs = plain_table("Input", "From", "To")
    for name, (low, high) in model.domain.ranges.items():
        note = " (added to today's curve)" if name in model.domain.shifts else ""
        inputs.add_row(name + note, f"{low:g}", f"{high:g}")
    lines = [recipe_line(model), *made["notes"]]
    tables = [errors, inputs]
    if len(model.sets) > 1:
        tables.append(by_set := plain_table("Netting set", "Worst error in MVA"))
        for one in model.named_sets:
            by_set.add_row(Text(one.funding.name or ""), f"{one.worst_mva_error:.4%}")
    elif len(made["netting_sets"]) > 1:
        lines.append(f"The network gives the sum over {len(made['netting_sets'])} netting sets")
    return Group(*(part for table in tables for part in (table, "")), Text("\n".join(lines)))
