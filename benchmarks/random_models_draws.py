"""The parameters and asked ranges of each family, drawn as an economist might type them."""

import numpy as np


class Dice:
    """Random numbers with three significant digits."""

    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng([seed, 0])

    def __call__(self, low: float, high: float, times: float = 1.0) -> float:
        return typed(times * self.generator.uniform(low, high))

    def among(self, *choices):
        return choices[self.generator.integers(len(choices))]


def typed(number: float) -> float:
    return float(f"{number:.3g}")


def treatment(draw, power=None):
    recovery = draw(0.5, 2)
    beta = draw(1.5, 4, recovery)
    cure = draw(0.4, 1.4, beta - recovery)  # above 1, full treatment ends the disease
    lowest, highest = draw.among((0.01, 0.9), (0.001, 0.8), (0.05, 0.95), (0.4, 0.9), (0.01, 0.3))
    return {
        "beta": beta,
        "recovery": recovery,
        "cure": cure,
        "cost": draw(0.6, 2.5, cure / recovery),
        "power": power or draw.among(1, 2),
        "cap": draw.among(1.0, 1.0, 0.8, 0.6),
        "lowest": lowest,
        "highest": highest,
        "discount": draw(0.02, 0.1),
    }


def linear_treatment(draw):
    return treatment(draw, power=1)


def convex_treatment(draw):
    return treatment(draw, power=2)


def noisy_treatment(draw):
    return treatment(draw) | {"volatility": draw(0.1, 0.6)}


def outbreak(draw):
    return {
        "lowest_s": draw.among(0.2, 0.3, 0.4),
        "lowest_i": draw.among(1e-4, 1e-3),
        "highest_i": draw.among(0.1, 0.2, 0.3),
    }


def lockdown(draw):
    gamma = typed(365 / draw(10, 20))
    return outbreak(draw) | {
        "beta": draw(2, 3.8, gamma),
        "gamma": gamma,
        "theta": draw(0.4, 0.8),
        "cap": draw.among(0.5, 0.6, 0.7, 0.8),
        "fatality": draw(0.005, 0.012),
        "congestion": draw(0.03, 0.1),
        "vsl": draw(15, 40),
        "discount": draw(0.5, 1.1),  # interest, plus the arrival rate of a cure
    }


def waning_lockdown(draw):
    return lockdown(draw) | {"waning": draw(0.5, 2)}


def lockdown_with_wages(draw):
    return lockdown(draw) | {"growth": draw(0, 0.03), "volatility": draw(0.03, 0.15)}


def distancing(draw):
    gamma = typed(1 / draw(5, 12))
    return outbreak(draw) | {
        "beta": draw(2, 3.3, gamma),
        "gamma": gamma,
        "infection_cost": draw(80, 250),
        "discount": draw(0.5, 1.1, 1 / 365),
    }


def random_transmission(draw):
    recovery = typed(1 / draw(12, 20))
    natural_rate = draw(1.6, 2.4, recovery)
    max_rate = draw(1.4, 1.8, natural_rate)
    return outbreak(draw) | {
        "recovery": recovery,
        "natural_rate": natural_rate,
        "max_rate": max_rate,
        "reversion": draw(0.05, 0.2),
        "volatility": draw(0.08, 0.2, 1 / max_rate),
        "tolerated": draw(0.07, 0.15),
        "cap": draw.among(0.6, 0.8, 1.0),
        "discount": draw(0.7, 1.5, 1 / 365),
    }


def hospital_cap(draw):
    gamma, capacity = draw.among(1.0, 0.5, 0.1), draw(0.03, 0.12)
    return {
        "beta": draw(2.2, 3.6, gamma),
        "gamma": gamma,
        "capacity": capacity,
        "lowest_s": draw.among(0.2, 0.3, 0.4),
        "lowest_i": draw.among(1e-4, 1e-3),
        "discount": draw(0.05, 0.5, gamma * capacity),  # patient enough not to delay the wave
    }


def economy(draw):
    return {
        "risk_aversion": draw.among(0.5, 1.5, 2.0, 2.0, 3.0),
        "capital_share": draw(0.25, 0.36),
        "depreciation": draw(0.04, 0.08),
        "productivity": draw(0.3, 1),
        "discount": draw(0.03, 0.06),
    }


def golden_capital(keys, productivity):
    """Where the net marginal product of a Cobb-Douglas technology is the discount rate."""
    share = keys["capital_share"]
    return (share * productivity / (keys["discount"] + keys["depreciation"])) ** (1 / (1 - share))


def capital_range(draw, low, high):
    """Around both steady states half of the time, and otherwise around only one."""
    around = draw.among("both", "both", "low", "high")
    return {
        "lowest": draw(1.2, 1.6, low) if around == "high" else draw(0.15, 0.5, low),
        "highest": draw(0.55, 0.8, high) if around == "low" else draw(1.2, 1.6, high),
    }


def skiba(draw):
    keys = economy(draw)
    low, better = golden_capital(keys, keys["productivity"]), draw(1.35, 1.7, keys["productivity"])
    fixed_cost = draw(1.2, 2.2, low)
    asked = capital_range(draw, low, fixed_cost + golden_capital(keys, better))
    return keys | {"high_productivity": better, "fixed_cost": fixed_cost} | asked


def noisy_skiba(draw):
    return skiba(draw) | {"volatility": draw(0.03, 0.15)}


def skiba_with_cycles(draw):
    return skiba(draw) | {"swing": draw(0.03, 0.12), "switching_rate": draw(0.1, 0.5)}


def poverty_trap(draw):
    keys = economy(draw)
    low = golden_capital(keys, keys["productivity"])
    threshold = draw(2.5, 4, low)
    shape = {"gain": draw(0.4, 0.9), "threshold": threshold, "steepness": draw.among(6, 8, 10)}
    return keys | shape | capital_range(draw, low, 1.3 * threshold)


def reverting_shock(draw, least, most):
    reversion, volatility = draw(0.15, 0.5), draw(least, most)
    widest = draw(1.5, 2.2, volatility / np.sqrt(2 * reversion))
    return {"reversion": reversion, "volatility": volatility, "widest": widest}


def poverty_trap_with_shocks(draw):
    return poverty_trap(draw) | reverting_shock(draw, 0.03, 0.08)


def lake(draw):
    outflow = draw(0.5, 0.68)
    lowest, highest = draw.among((0.1, 2.0), (0.05, 2.5), (0.1, 0.7), (0.8, 2.5))
    # Near this line a clean and a turbid steady state compete.
    damage = draw(0.8, 1.25, 0.5 + 4 * (0.65 - outflow))
    return {
        "outflow": outflow,
        "damage": damage,
        "lowest": lowest,
        "highest": highest,
        "discount": draw(0.02, 0.08),
    }


def noisy_lake(draw):
    return lake(draw) | {"volatility": draw(0.05, 0.25)}


def investing(draw):
    lowest, highest = draw.among((1.0, 10.0), (0.5, 2.0), (10.0, 200.0))
    return {
        "safe_return": draw(0.01, 0.035),
        "volatility": draw(0.14, 0.22),
        "risk_aversion": draw.among(1.5, 2.0, 3.0, 4.0, 5.0),
        "lowest": lowest,
        "highest": highest,
    }


def consuming(draw):
    return {
        "least_share": draw.among(0.0, 0.0, 0.2),
        "most_share": draw.among(0.4, 0.6, 1.0, 1.5),
        "discount": draw(0.03, 0.07),
    }


def merton(draw):
    return investing(draw) | consuming(draw) | {"premium": draw(0.03, 0.07)}


def merton_with_bequest(draw):
    return merton(draw) | {"horizon": draw.among(5.0, 10.0, 30.0), "bequest_weight": draw(1, 20)}


def merton_with_crashes(draw):
    return merton(draw) | {"crash_rate": draw(0.01, 0.06), "crash_loss": draw(0.15, 0.4)}


def moving_sharpe(draw):
    shock = reverting_shock(draw, 0.06, 0.15)
    return investing(draw) | {
        "mean_sharpe": draw(0.2, 0.4),
        "reversion": shock["reversion"],
        "sharpe_volatility": shock["volatility"],
        "correlation": draw(-0.9, -0.2),
        "widest": shock["widest"],
    }


def moving_premium(draw):
    return moving_sharpe(draw) | consuming(draw)


def terminal_wealth(draw):
    return moving_sharpe(draw) | {"horizon": draw.among(2.0, 5.0, 10.0)}


def terminal_wealth_with_rates(draw):
    rates = {"rate_reversion": draw(0.1, 0.4), "rate_volatility": draw(0.005, 0.015)}
    return terminal_wealth(draw) | rates


def saver(draw):
    return {
        "safe_return": draw(0.01, 0.03),
        "risk_aversion": draw.among(1.5, 2.0, 3.0),
        "highest": draw.among(5.0, 10.0, 20.0),
        "discount": draw(0.04, 0.07),
    }


def risky_income(draw):
    return saver(draw) | reverting_shock(draw, 0.08, 0.2)


def investor(draw):
    return saver(draw) | {
        "risk_aversion": draw.among(2.0, 3.0, 4.0),
        "highest": draw.among(10.0, 20.0, 50.0),
        "premium": draw(0.02, 0.045),
        "volatility": draw(0.16, 0.25),
        "most_share": draw.among(0.8, 1.0, 1.0, 1.5),
    }


def life_cycle(draw):
    return investor(draw) | {
        "horizon": draw.among(10.0, 20.0, 40.0),
        "bequest_weight": draw(2, 15),
        "bequest_shift": draw(1, 4),
    }


def unemployment(draw):
    jobs = {"benefit": draw(0.3, 0.7), "losing_rate": draw(0.04, 0.2), "finding_rate": draw(0.5, 2)}
    return investor(draw) | jobs


def permanent_income(draw):
    return unemployment(draw) | {"growth": draw(0.005, 0.02), "wage_volatility": draw(0.04, 0.07)}
