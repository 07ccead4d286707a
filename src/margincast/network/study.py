"""The paper's books, ranges and published figures (Villarino and Leitao, section 4)."""

from typing import Any, NamedTuple

T_GAMMA = 1.75  # years: where the swap's margin varies most
TARGETS = ("DIM at t_γ", "DIM at 2 t_γ", "MVA")


class Study(NamedTuple):
    title: str
    ranges: dict[str, tuple[float, float]]
    table_a: tuple[float, ...]
    table_sigma: tuple[float, ...]
    table_state: dict[str, float]  # of the other inputs
    table_errors: tuple[tuple[float, ...], ...]  # by a, then target; across, by σ
    portfolio_state: dict[str, float]  # of the profile that the paper draws
    portfolio_rmse: tuple[float, float]  # with the half-width of its 95% interval
    portfolio_worst_mva: float


STUDIES = {
    "vasicek": Study(
        "Vasicek",
        {"a": (0.01, 0.1), "sigma": (0.005, 0.025), "theta": (0.001, 0.05), "r0": (-0.05, 0.05)},
        (0.01, 0.05, 0.1),
        (0.005, 0.01, 0.025),
        {"theta": 0.03, "r0": 0.01, "strike_offset": 0.0},
        (
            (3.67e-4, 3.58e-4, 2.95e-3),
            (1.14e-5, 1.76e-4, 3.55e-3),
            (1.08e-3, 3.63e-4, 2.23e-3),
            (1.07e-4, 1.35e-4, 4.66e-4),
            (1.80e-4, 2.55e-4, 8.27e-4),
            (1.74e-4, 3.50e-4, 1.47e-3),
            (3.57e-4, 1.81e-4, 1.80e-4),
            (8.35e-4, 3.14e-4, 4.02e-4),
            (4.11e-4, 7.66e-4, 5.61e-4),
        ),
        {"a": 0.0723, "sigma": 0.011, "theta": 0.012, "r0": 0.014},
        (3.439e-3, 7.19e-4),
        6.753e-3,
    ),
    "hull-white": Study(
        "Hull-White",
        {
            "a": (0.01, 0.05),
            "sigma": (0.0005, 0.015),
            "beta0": (-0.005, 0.05),
            "beta1": (0.0, 0.01),
            "beta2": (0.0, 0.01),
        },
        (0.01, 0.025, 0.05),
        (0.0005, 0.0075, 0.015),
        {"beta0": 0.01, "beta1": 0.005, "beta2": 0.005, "strike_offset": 0.0},
        (
            (4.10e-4, 1.41e-5, 2.65e-4),
            (2.92e-5, 4.27e-5, 2.64e-4),
            (2.92e-4, 1.86e-4, 7.60e-5),
            (1.86e-4, 2.22e-4, 1.78e-4),
            (2.73e-5, 1.46e-4, 5.94e-5),
            (9.30e-5, 1.81e-4, 2.27e-4),
            (2.21e-4, 2.46e-4, 1.81e-4),
            (5.91e-5, 5.92e-5, 2.45e-4),
            (1.68e-4, 3.08e-4, 2.06e-5),
        ),
        {"a": 0.0413, "sigma": 0.012, "beta0": 0.0493, "beta1": 0.0029, "beta2": 0.0091},
        (2.373e-3, 9.71e-4),
        3.96e-3,
    ),
}


def _swap(name: str, payer: bool, start: float, end: float, frequent: bool) -> dict[str, Any]:
    return {
        "id": name,
        "type": "swap",
        "direction": "payer" if payer else "receiver",
        "notional": 100.0,
        "start": start,
        "end": end,
        "fixed_frequency": "6M" if frequent else "1Y",
        "float_frequency": "3M" if frequent else "6M",
        "fixed_rate": "par",
    }


def paper_run(model: str, portfolio: bool) -> dict[str, Any]:
    """The keys of a run file: for the six swaps, or for the one that starts in a year."""
    study = STUDIES[model]
    betas = {key: value for key, value in study.portfolio_state.items() if key.startswith("beta")}
    own = {key: value for key, value in study.portfolio_state.items() if key not in betas}
    curve = {"curve": {"type": "nelson-siegel", **betas}} if betas else {}
    six = [_swap(f"swap-{n}", n % 2 == 0, 0.0, 5.0 + n, n < 3) for n in range(6)]
    return {
        "currency": "USD",
        "rates": {"USD": {"model": {"type": model, **own}, **curve}},
        "simm": {"version": "2.3", "sensitivities": "zero", "valuation_curve": "pillars"},
        "grid": {"steps": 100 if portfolio else 160},
        "funding": {"own_intensity": 0.0167, "recovery": 0.4},
        "domain": study.ranges | ({} if portfolio else {"strike_offset": (-0.001, 0.001)}),
        "trades": six if portfolio else [_swap("1y5y", True, 1.0, 6.0, True)],
    }
