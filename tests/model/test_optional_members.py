"""The optional members of a declared model, on growth models with closed forms."""

import numpy as np
import pytest
import torch
from pydantic import PositiveFloat

import epiecon
from epiecon import Check, InputError
from epiecon.custom import Control, Discrete, Jump, Model, State, Within
from epiecon.hjb.solution import Solution

pytestmark = pytest.mark.filterwarnings("ignore:This checkpoint is unverified")
SLOW = pytest.mark.slow
SMALL = {"check_paths": 1, "finish": "never", "training.min_points": 128, "network.width": 8}
ONE_STEP = SMALL | {"training.max_steps": 1}


class Saver(Model):
    """V = (log(0.1 w) + (growth - 0.1 - 0.05² / 2) / 0.1) / 0.1, and c = 0.1 w."""

    growth: PositiveFloat = 0.12
    discount = 0.1

    def states(self):
        return {"w": State(1, 10, min=0)}

    def controls(self):
        return {"c": Control(min=0)}

    def payoff(self, x, u):
        return torch.log(u.c)

    def drift(self, x, u):
        return {"w": self.growth * x.w - u.c}

    def diffusion(self, x, u):
        return {"w": 0.05 * x.w}

    def best_controls(self, x, dv, ddv):
        return {"c": 1 / dv.w}


def exact(w, growth=0.12):
    return 10 * np.log(0.1 * np.asarray(w)) + 100 * (np.asarray(growth) - 0.10125)


def variant(base=Saver, **members):
    return type("Variant", (base,), members)


def test_a_parameter_is_validated_wherever_it_is_given():
    for attempt in (
        lambda: Saver(growth=-1),
        lambda: Saver().replace(growth=0),
        lambda: variant(growth=-1.0)(),
        lambda: epiecon.train(Saver, {"model.growth": -1}),
        lambda: epiecon.train(Saver, {"family.growth": [-0.1, 0.1]}),
    ):
        with pytest.raises(InputError, match=r"growth.*greater than 0"):
            attempt()


def test_parameters_that_are_impossible_together_are_refused():
    def check_parameters(self):
        if self.growth > 2 * self.discount:
            raise ValueError("growth is too fast")

    model = variant(check_parameters=check_parameters)
    assert model(growth=0.3, discount=0.2).growth == 0.3
    with pytest.raises(InputError, match="In Variant: growth is too fast"):
        model(growth=0.3)


class Patient(Saver):
    """Illness costs 1 a period and ends for good at the rate 0.4, so 2 in all."""

    def states(self):
        return super().states() | {"health": Discrete(["well", "ill"])}

    def payoff(self, x, u):
        return torch.log(u.c) - 1.0 * (x.health == "ill")

    def jumps(self, x, u):
        return [Jump(0.4, to={"health": "well"})]


def test_a_discrete_state_compares_with_its_labels(untrained):
    def guess(self, x):
        return 10 * x.w.log() - 2.0 * (x.health != "well")

    subject, value = untrained(variant(Patient, value_guess=guess))
    x, solution = torch.tensor([[1, 0], [1, 1]]).double(), Solution(subject, value, 0, ())
    assert subject.equations.payoff(x, x[:, :1]).tolist() == [0, -1]
    found = solution.predict({"w": 1, "health": ["well", "ill"]})
    assert list(found.health) == ["well", "ill"]
    assert found.value.diff()[1] == pytest.approx(-2, abs=0.01)
    np.testing.assert_allclose(solution.module(x), found.value)
    with pytest.raises(InputError, match="no label 'il'"):
        untrained(variant(Patient, payoff=lambda _, x, u: u.c.log() * (x.health == "il")))


@SLOW
def test_a_discrete_state_goes_by_its_labels():
    result = epiecon.train(Patient, SMALL | {"start.health": "ill"})
    solution = result.solution
    found = solution.predict({"w": 4, "health": ["well", "ill"]}, marginal=True)
    assert result.verified and list(found.health) == ["well", "ill"] and "dv_health" not in found
    np.testing.assert_allclose(found.value, exact(4) - [0, 2], atol=2e-3)
    np.testing.assert_allclose(solution.module(torch.tensor([[4, 0], [4, 1.0]])), found.value, 1e-6)
    assert solution.predict({"w": 4, "health": "ILL"}).value[0] == pytest.approx(found.value[1])
    assert solution.simulate({"w": 4, "health": "ill"}, 1).health.iloc[0] == "ill"
    with pytest.raises(InputError, match="must be one of well, ill"):
        solution.predict({"w": 4, "health": "dead"})


@SLOW
def test_one_network_serves_a_range_of_a_parameter(tmp_path):
    result = epiecon.train(Saver, SMALL | {"family.growth": [0.1, 0.14]})
    result.solution.save(tmp_path / "family.ckpt")
    solution = epiecon.load(tmp_path / "family.ckpt", model=Saver)
    states = {"w": [2, 5, 9], "growth": [0.1, 0.125, 0.14]}
    found = solution.predict(states, marginal=True)
    assert result.verified
    np.testing.assert_allclose(found.value, exact(**states), atol=2e-3)
    np.testing.assert_allclose(found.dv_growth, 100, rtol=1e-2)
    with pytest.warns(UserWarning, match="outside the trained domain"):
        assert not solution.predict({"w": 2, "growth": 0.15}).in_domain[0]
    with pytest.raises(InputError, match="greater than 0"):
        solution.predict({"w": 2, "growth": -0.1})


def test_a_family_needs_a_parameter_that_the_equations_follow():
    class Frozen(Saver):
        def __init__(self, **parameters):
            super().__init__(**parameters)
            self.net = self.growth - 0.01

        def drift(self, x, u):
            return {"w": self.net * x.w - u.c}

    with pytest.raises(InputError, match=r"Frozen\.drift does not follow"):
        epiecon.train(Frozen, {"family.growth": [0.1, 0.14]})
    with pytest.raises(InputError, match=r"'family\.grwth' is not a parameter.*growth"):
        epiecon.train(Saver, {"family.grwth": [0.1, 0.14]})


class Villages(Model):
    """Each has a nuisance z that it pays to abate, and suffers from the mean of all."""

    discount = 1.0

    def states(self):
        return {"z": State(-1, 1, size=3)}

    def controls(self):
        return {"a": Control(size=3)}

    def payoff(self, x, u):
        return -(x.z**2 + u.a**2).sum(0) - 3 * x.z.mean(0) ** 2

    def drift(self, x, u):
        return {"z": u.a - x.z}

    def diffusion(self, x, u):
        return {"z": 0.1}

    def best_controls(self, x, dv, ddv):
        return {"a": dv.z / 2}

    def value_guess(self, x):
        return -0.2 * (x.z**2).sum(0)

    def network_inputs(self, x):
        return [x.z, x.z.mean(0)]


@SLOW
def test_exchangeable_units_get_the_same_answers_in_any_order():
    solution = epiecon.train(
        Villages, SMALL | {"training.max_steps": 12, "training.max_seconds": 40}
    ).solution
    z = np.array([[0.8, -0.3, 0.1], [0.1, 0.8, -0.3]])
    found = solution.predict({f"z{n + 1}": z[:, n] for n in range(3)})
    a = found[["a1", "a2", "a3"]].to_numpy()
    np.testing.assert_allclose(a[1], np.roll(a[0], 1), rtol=1e-10)
    # The Riccati roots of p² + 3p = q, for the gaps from the mean and for the mean.
    gaps, mean = ((np.sqrt(9 + 4 * q) - 3) / 2 for q in (1, 2))
    np.testing.assert_allclose(a, -gaps * (z - 0.2) - mean * 0.2, atol=1e-2)
    np.testing.assert_allclose(solution.module(torch.tensor(z)), found.value, rtol=1e-10)


@SLOW
def test_a_checkpoint_opens_only_with_its_own_inputs_and_scales(tmp_path):
    aids = {
        "network_inputs": lambda _, x: [x.w.log()],
        "network_scales": lambda _, x: {"value": 10.0},
    }
    epiecon.train(variant(**aids), ONE_STEP).solution.save(tmp_path / "own.ckpt")
    found = epiecon.load(tmp_path / "own.ckpt", model=variant(**aids)).predict({"w": 4})
    assert found.value[0] == pytest.approx(exact(4), abs=1e-2)
    for name in aids:
        with pytest.raises(InputError, match=f"differs in its {name}"):
            epiecon.load(tmp_path / "own.ckpt", model=variant(**aids | {name: None}))


def test_the_scales_and_the_sampler_are_those_of_the_model(untrained):
    scales = {"value": 7.0, "residual": 3.0, "weight": 0.5}
    model = variant(
        network_scales=lambda _, x: scales,
        draw_states=lambda _, unit, rng: {"w": 1 + 9 * unit.w**4},
    )
    problem = untrained(model)[0].problem
    x = problem.equations.draw(512, np.random.default_rng(0))
    assert float(x.median()) == pytest.approx(1 + 9 / 16, abs=0.02)
    used = problem.amplitude(x), problem.residual_scale(x), problem.importance(x)
    assert [each.unique().item() for each in used] == list(scales.values())


@pytest.mark.parametrize(
    ("member", "returned", "message"),
    [
        ("network_inputs", [], "network_inputs"),
        ("network_inputs", [torch.nan], "network_inputs"),
        ("network_scales", {"vaule": 1}, "'vaule' is none of"),
        ("network_scales", {"value": 0}, "network_scales.*positive"),
        ("network_scales", {"residual": -1}, "network_scales.*positive"),
        ("draw_states", {"v": 1}, "draw_states.*no state 'v'"),
        ("draw_states", {"w": -1}, "draw_states puts 'w' beyond its limits"),
        ("draw_states", {"w": 2}, "rest of its range would go unchecked"),
        ("error_tolerances", {"d": 1e-3}, "'d'|tolerance.d"),
        ("error_tolerances", {"c": -1}, "error_tolerances.*positive"),
        ("error_tolerances", [1e-3], "error_tolerances.*dict"),
        pytest.param("own_checks", [True], "own_checks.*Check", marks=SLOW),
        ("best_controls", {"c": 0.3}, "best_controls gives 'c'"),
    ],
)
def test_a_mistaken_member_is_named(member, returned, message):
    with pytest.raises(InputError, match=message):
        epiecon.train(variant(**{member: lambda *_: returned}), ONE_STEP)


@pytest.mark.parametrize("name", ["own_check", "error_tolerance", "network_input"])
def test_a_misspelt_member_is_not_passed_over(name):
    with pytest.raises(InputError, match=f"has '{name}' but no '{name}s'"):
        epiecon.train(variant(**{name: lambda *_: []}), ONE_STEP)


def test_the_models_tolerances_hold_unless_the_config_has_its_own(untrained):
    model = variant(error_tolerances=lambda _: {"value": Within(0.2, absolute=True), "c": 0.01})
    own, overruled = (untrained(model, **k)[0].tolerance for k in ({}, {"tolerance": {"value": 3}}))
    assert list(own.limits) == [0.2, 0.01] and list(overruled.limits) == [3, 0.01]
    assert list(overruled.sizes(np.array([50, 4]), np.ones(2))) == [1, 4]


@SLOW
def test_a_tolerance_out_of_reach_leaves_the_run_unverified():
    assert epiecon.train(Saver, ONE_STEP).verified
    assert not epiecon.train(variant(error_tolerances=lambda _: {"c": 1e-15}), ONE_STEP).verified


@pytest.mark.parametrize("run", [epiecon.train, pytest.param(epiecon.solve, marks=SLOW)])
def test_a_failed_check_of_the_models_own_leaves_the_run_unverified(run):
    def own_checks(self, solution):
        share = solution.predict({"w": 4}).c[0] / 4
        return [Check("tenth", abs(share - 0.1), 1e-3), Check("fifth", abs(share - 0.2), 1e-3)]

    result = run(variant(own_checks=own_checks), ONE_STEP)
    assert [check.name for check in result.checks if not check.passed] == ["fifth"]
    assert not result.verified and not result.solution.verified
