from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from epiecon import InputError
from epiecon.hospitals import Economy, Model, Subsidy, simulated_economy, steady_state

SEVERE = {key: getattr(Model(), key)[1:] for key in ("sick_productivity", "recovery", "death")}
SEVERE["incidence"] = [1e-4]


def appendix_c1(model, economy):
    """The paper's seven steps, written apart from the package. Axes: city, income, severity."""
    z, chain, shares = model.incomes()
    beta, kappa, incidence = model.discount_factor, model.taste_scale, np.array(model.incidence)
    gamma, away = model.risk_aversion, 1 - np.eye(len(economy))[:, None, None]

    def u(c):
        crra = np.log(c) if gamma == 1 else (c ** (1 - gamma) - 1) / (1 - gamma)
        return model.utility_constant + crra

    wage = economy.income[:, None] * z
    fee = model.travel_fee - economy.subsidy.amount * (
        wage < (economy.subsidy.income_below or 1e99)
    )
    c = (wage[..., None] * model.sick_productivity)[..., None] - away * fee[..., None, None]
    feasible = (c > 0) & (economy.beds >= economy.beds[:, None])[:, None, None]
    tau = away * np.exp(model.travel_intercept + model.travel_slope * economy.hours)[:, None, None]
    flow = np.where(feasible, u(np.where(feasible, c, 1)) - tau, -np.inf)
    log_options, healthy_flow = np.log(feasible.sum(-1)), u(wage)
    v0, vs = np.zeros(wage.shape), np.zeros(c.shape[:3])
    l0, ls = economy.population[:, None] * shares, np.zeros(vs.shape)
    p, coefficients = economy.population * incidence.sum(), np.array([model.recovery, model.death])
    x = np.array([np.ones(len(p)), np.log(economy.beds / 1e4), p])
    for _ in range(int(30 / (1 - beta)) + 2000):
        x[2] = np.log((p + 1e-15) / 1e4)  # a hospital may be deserted
        odds = np.exp(coefficients @ x)
        cure, die = odds / (1 + odds.sum(0))
        ev0, evs = v0 @ chain.T, chain @ vs
        w = cure * ev0[..., None, None] + (1 - cure - die) * evs[..., None]
        score = (flow + beta * w) / kappa
        log_phi = np.logaddexp.reduce(score, axis=-1)
        mu = np.exp(score - log_phi[..., None])
        leaving = (mu * (cure + die)).sum(-1) / mu.sum(-1)
        l0, ls = (
            ((1 - incidence.sum()) * l0 + (ls * leaving).sum(-1)) @ chain,
            chain.T @ (l0[..., None] * incidence + ls * (1 - leaving)),
        )
        flows = (ls[..., None] * mu).sum((1, 2))
        p = 0.9 * p + 0.1 * flows.sum(0)  # undamped, the iteration often cycles
        vs = kappa * (log_phi - log_options)
        v0 = healthy_flow + beta * ((1 - incidence.sum()) * ev0 + evs @ incidence)
    sick = ls.sum((1, 2))
    return {
        "patients": p,
        "mortality": (ls[..., None] * mu * die).sum((1, 2, 3)) / sick,
        "share_travelling": (flows * away[:, 0, 0]).sum(1) / sick,
        "medical_access": (ls * log_phi).sum((1, 2)) / sick,
        "value_of_life": v0 @ shares,
    }, flows


def random_case(seed, discount_factor):
    random = np.random.default_rng(seed)
    size, severities = random.integers(2, 7), random.integers(1, 4)
    economy = simulated_economy(size, seed)
    economy = replace(
        economy,
        beds=np.round(2 * economy.beds, -3),
        hours=economy.hours * random.uniform(0.8, 1.2, (size, size)),
        subsidy=Subsidy(amount=random.choice([0, 0.2]), income_below=8),
    )
    typical = np.array([Model().recovery, Model().death])[:, random.integers(0, 2, severities)]
    recovery, death = (typical + 0.1 * random.standard_normal(typical.shape)).tolist()
    return Model(
        discount_factor=discount_factor,
        risk_aversion=random.choice([1, 2, 3]),
        utility_constant=random.choice([0, 0.5]),
        travel_fee=random.choice([0.0005, 0.9]),
        taste_scale=random.uniform(0.25, 1),
        incidence=random.uniform(5e-5, 2e-4, severities).tolist(),
        sick_productivity=random.uniform(0.3, 1, severities).tolist(),
        recovery=recovery,
        death=death,
        income_states=int(random.choice([1, 3, 7])),
        income_method=str(random.choice(["tauchen", "rouwenhorst"])),
        income_dispersion=0.5,
    ), economy


@pytest.mark.parametrize(
    "seed, discount_factor",
    [(0, Model().discount_factor), *((seed, 0.97) for seed in range(1, 7))]
    + [pytest.param(s, Model().discount_factor, marks=pytest.mark.slow) for s in range(7, 20)],
)
def test_agrees_with_the_papers_plain_iteration(seed, discount_factor):
    model, economy = random_case(seed, discount_factor)
    expected, flows = appendix_c1(model, economy)
    result = steady_state(model, economy, starts=1)
    assert result.verified
    for column, values in expected.items():
        assert result.tables["cities"][column].to_numpy() == pytest.approx(values, 1e-8, 1e-12)
    table = result.tables["flows"].pivot(index="origin", columns="destination", values="patients")
    assert table.reindex(columns=economy.cities).fillna(0).to_numpy() == pytest.approx(
        flows, 1e-8, 1e-8
    )


def test_one_city_matches_the_closed_form():
    model, beta = Model(income_states=1, **SEVERE), Model().discount_factor

    def rates(patients):
        odds = np.exp([0.958, -4.113] + np.array([-0.314, -1.102]) * np.log(patients / 1e4))
        return odds / (1 + odds.sum())

    patients = brentq(lambda p: p * rates(p).sum() - 1e-4 * (5e6 - p), 1, 5e6, xtol=1e-12)
    cure, die = rates(patients)
    moves = np.array([[1 - 1e-4, 1e-4], [cure, 1 - cure - die]])
    values = np.linalg.solve(np.eye(2) - beta * moves, [1 - 1 / 6, 1 - 1 / 2])
    result = steady_state(model, Economy(["A"], [5e6], [6], [1e4], [[0]]))
    found = result.tables["cities"].iloc[0]
    assert result.verified
    assert list(found[["patients", "mortality", "share_travelling", "value_of_life"]]) == (
        pytest.approx([patients, die, 0, values[0]], rel=1e-10)
    )


@given(
    seed=st.integers(0, 10_000),
    size=st.integers(2, 12),
    income=st.sampled_from([0.02, 0.1, 1, 1000]),
    beds=st.floats(0.25, 3),
    people=st.sampled_from([0.03, 1]),
    severe_only=st.booleans(),
)
def test_sharp_and_deserted_economies_solve(seed, size, income, beds, people, severe_only):
    economy = simulated_economy(size, seed)
    economy = replace(
        economy,
        income=income * economy.income,
        beds=beds * economy.beds,
        population=people * economy.population,
    )
    result = steady_state(Model(**SEVERE) if severe_only else Model(), economy, starts=1)
    assert result.verified, result
    beds_of = dict(zip(economy.cities, economy.beds, strict=True))
    flows = result.tables["flows"]
    assert (flows["destination"].map(beds_of) >= flows["origin"].map(beds_of)).all()


def test_many_cities_are_solved_in_blocks():
    result = steady_state(Model(), simulated_economy(150), starts=1)
    assert len(list(result.solution.choices())) > 1
    assert result.verified


def test_the_order_of_cities_does_not_matter(province):
    economy, order = simulated_economy(), np.random.default_rng(0).permutation(21)
    columns = (getattr(economy, key)[order] for key in ("cities", "population", "income", "beds"))
    shuffled = steady_state(
        Model(), Economy(*columns, economy.hours[np.ix_(order, order)]), starts=1
    )
    assert shuffled.solution.patients == pytest.approx(province.solution.patients[order], 1e-9)


def test_those_who_cannot_pay_stay_at_home():
    groups = steady_state(Model(travel_fee=1), simulated_economy(), starts=1).tables["groups"]
    poor = groups["income"] / 3 <= 1
    assert poor.any()
    assert (groups["share_travelling"][poor] == 0).all()
    assert groups["share_travelling"][~poor].mean() > 0.1


def test_a_search_that_is_cut_short_is_not_verified():
    result = steady_state(Model(), simulated_economy(), max_steps=2)
    assert "market residual" in [check.name for check in result.checks if not check.passed]
    assert "did not converge" in str(result)


def test_an_economy_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr("epiecon.runs.memory.machine_memory", lambda: 1e8)
    with pytest.raises(InputError, match="GB of memory"):
        steady_state(Model(income_states=201), simulated_economy())


def test_a_negative_value_of_life_is_reported(province):
    assert any("value of life is negative" in note for note in province.notes)
    content = steady_state(Model(utility_constant=30), simulated_economy(4), starts=1)
    assert content.results["share_with_negative_value_of_life"] == 0
    assert not any("negative" in note for note in content.notes)


def test_the_parts_of_the_variance_add_up(province):
    groups, parts = province.tables["groups"], dict(province.results["variance"])
    variance = np.cov(groups["mortality"], aweights=groups["sick_residents"], ddof=0)
    between = province.tables["cities"]
    assert parts.pop("total") == pytest.approx(variance)
    assert sum(parts.values()) == pytest.approx(variance, rel=1e-12)
    assert abs(parts["cross_term"]) > 1e-4 * variance
    assert parts["between_cities"] == pytest.approx(
        np.cov(between["mortality"], aweights=between["sick_residents"], ddof=0)
    )


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"incidence": [1e-4]}, "lists 1 severities"),
        ({"incidence": [0.6, 0.6]}, "less than 1"),
        ({"income_states": 2, "income_persistence": 0.9999}, "rouwenhorst"),
        ({"risk_aversion": 500}, "too large"),
    ],
)
def test_impossible_models_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        steady_state(Model().replace(**changes), simulated_economy(3))
