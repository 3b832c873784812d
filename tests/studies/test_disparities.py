from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epiecon
from epiecon import InputError
from epiecon.estimators import estimate, hospital_disparities
from epiecon.estimators.design import Design
from epiecon.studies.disparities import counts, curves, effects, simulation
from epiecon.studies.disparities.hazards import Hazards

TERMS = {"patient_terms": "stent + conduction", "hospital_terms": "log_beds + herfindahl"}


@pytest.fixture(scope="module")
def drawn():
    return simulation.simulate(6000, 60, np.random.default_rng(0))


@pytest.fixture(scope="module")
def result(drawn):
    return hospital_disparities(drawn.patients, drawn.hospitals, **TERMS)


def test_the_simulated_study_recovers_its_truth(tmp_path):
    sizes = {"simulation.stays": 30_000, "simulation.hospitals": 100}
    result = epiecon.reproduce("disparities", sizes, out=tmp_path / "run")
    assert result.verified
    variance = result.tables["variance"]
    parts = variance[variance["part"].isin(["patients", "hospital effects", "covariance"])]
    sums = parts.groupby(["level", "model"])[["share", "corrected_share"]].sum()
    assert sums.to_numpy() == pytest.approx(np.ones((6, 2)))
    assert "did not compute" not in "".join(result.tables["exhibits"]["detail"])
    assert (tmp_path / "run/map.png").exists()


@pytest.mark.parametrize("weighting", ["at_risk", "admissions"])
def test_regional_curves_are_weighted_means_of_hospitals(drawn, weighting):
    result = hospital_disparities(drawn.patients, drawn.hospitals, weighting=weighting, **TERMS)
    cox, raw, adjusted, weights = result.solution.fits["patients"], [], [], []
    average_risk = np.exp(drawn.patients[cox.coef.index] @ cox.coef).mean()
    for hospital in drawn.hospitals.query("region == 3")["hospital"]:
        own = drawn.patients[drawn.patients["hospital"] == hospital]
        durations = stats.CensoredData.right_censored(own["days"], own["died"] == 0)
        raw.append(stats.ecdf(durations).cdf.evaluate(5))
        jumps = cox.baseline.table.query("stratum == @hospital and time <= 5")["hazard"]
        adjusted.append(1 - np.exp(-average_risk * jumps.sum()))
        weights.append(len(own) if weighting == "admissions" else (own["days"] >= 5).sum())
    row = result.tables["death_curves"].query("region == 3 and day == 5").iloc[0]
    assert row["kaplan_meier"] == pytest.approx(np.average(raw, weights=weights))
    assert row["adjusted"] == pytest.approx(np.average(adjusted, weights=weights))


def test_indices_by_hand():
    row = curves.disparity_indices(pd.DataFrame({"a": [1.0, 2, 3]})).iloc[0]
    assert row[["max_over_min", "coefficient_of_variation", "gini"]].tolist() == [3, 0.5, 2 / 9]
    index = curves.herfindahl(pd.Series([1, 3, 5, 2]), pd.Series(["a", "a", "b", None]))
    assert index.tolist() == [10 / 16, 10 / 16, 1, 1]


def test_effects_and_covariance_equal_the_papers_formulas_differenced(drawn):
    rows = drawn.patients.assign(hospital=lambda frame: frame["hospital"] % 4)
    cox = estimate("cox", rows, "days ~ stent | hospital", event="died", ties="breslow")
    arrays = [rows[name].to_numpy() for name in ("hospital", "days", "died", ["stent"])]
    hazards = Hazards.tabulate(*arrays, cox, 6)
    n = hazards.at_risk

    def log_alpha(theta):
        common = n.sum(1) @ theta / n.sum() / (n.sum(1) @ theta @ n.sum(0) / n.sum() ** 2)
        return np.log((n * theta).sum(1) / (n @ common))

    steps = 1e-30j * np.eye(24).reshape(24, 4, 6)
    jacobian = np.array([log_alpha(hazards.hazard + step).imag * 1e30 for step in steps]).T
    moved = [Hazards.tabulate(*arrays, replace(cox, coef=cox.coef + h), 6) for h in (1e-5, -1e-5)]
    slope = (moved[0].hazard - moved[1].hazard).ravel() / 2e-5
    inner = np.diag(hazards.variance.ravel()) + np.outer(slope, slope) * cox.se.iloc[0] ** 2
    found = effects.hospital_effects(hazards, half_death=False)
    assert found.values == pytest.approx(log_alpha(hazards.hazard))
    assert found.covariance == pytest.approx(jacobian @ inner @ jacobian.T, rel=1e-6)
    assert not effects.jacobian_check(jacobian[:, 0], 1.01 * jacobian[:, 0]).passed


def test_a_config_that_sets_half_death_gets_least_squares_on_logs(drawn):
    result = hospital_disparities(drawn.patients, drawn.hospitals, half_death=True, **TERMS)
    assert "log effect is too high" in "".join(result.notes)
    sites = result.tables["hospitals"].merge(drawn.hospitals)
    plain = estimate("ols", sites, "log_effect ~ log_beds + herfindahl", weights="admissions")
    assert result.solution.fits["hospitals"].coef.to_numpy() == pytest.approx(plain.coef)


def test_the_second_stage_on_counts_is_a_reweighted_poisson_fit(drawn, result):
    fit, early = result.solution.fits["hospitals"], drawn.patients.query("days <= 30")
    sites = result.tables["hospitals"].merge(drawn.hospitals)
    sites["deaths"] = early.groupby("hospital")["died"].sum().reindex(sites.index, fill_value=0)
    formula = "deaths ~ log_beds + herfindahl + offset(log(expected_deaths))"
    variance, sites["weight"] = np.expm1(fit.statistics["unobserved_sd"] ** 2), 1.0
    for _ in range(8):
        plain = estimate("poisson", sites, formula, weights="weight")
        sites["weight"] = 1 / (1 + variance * plain.fitted)
    assert fit.coef.iloc[1:].to_numpy() == pytest.approx(plain.coef.iloc[1:], abs=1e-6)


def test_expected_deaths_are_those_of_a_cox_model_with_hospital_dummies(drawn):
    rows = drawn.patients.assign(hospital=drawn.patients["hospital"] % 3, zero=0.0)
    cox = estimate("cox", rows, "days ~ C(hospital)", event="died", ties="breslow")
    arrays = [rows[name].to_numpy() for name in ("hospital", "days", "died", ["zero", "zero"])]
    found = counts.death_counts(Hazards.tabulate(*arrays, cox, 60))
    logs = np.log(found.deaths / found.expected)
    assert logs[1:] - logs[0] == pytest.approx(cox.coef.to_numpy())


def test_hospitals_with_hardly_a_death_do_not_bias_the_term_of_size(monkeypatch):
    random = np.random.default_rng(0)
    size = random.normal(-0.5, 2, 20_000)
    deaths = random.poisson(np.exp(1.03 * size + random.normal(0, 0.3, len(size))))
    observed = counts.Counts(deaths, np.exp(size), np.zeros((len(size), 1)))
    design = Design(["Intercept", "size"], np.column_stack([size**0, size]), True, [(), ()])
    fit = counts.count_stage(observed, design, np.exp(size))
    assert fit.verified
    assert abs(fit.coef["size"] - 0.03) < 3 * fit.se["size"] < 0.015
    assert fit.statistics["unobserved_sd"] == pytest.approx(0.3, abs=0.02)
    monkeypatch.setattr(counts, "_MAX_STEPS", 1)
    assert not counts.count_stage(observed, design, np.exp(size)).verified


def test_a_region_without_a_death_is_left_out_and_counted(drawn):
    spared = drawn.hospitals.query("region == 5")["hospital"]
    died = drawn.patients["died"].mask(drawn.patients["hospital"].isin(spared), 0)
    terms = TERMS | {"hospital_terms": "C(region)", "days": ()}
    result = hospital_disparities(drawn.patients.assign(died=died), drawn.hospitals, **terms)
    fit = result.solution.fits["hospitals"]
    assert result.verified
    assert "region::5" not in fit.coef
    assert sum(fit.dropped.values()) >= len(spared)


def test_nested_specifications_equal_separate_runs(drawn):
    def run(hospital_terms, **more):
        terms = TERMS | {"hospital_terms": hospital_terms, "days": ()}
        return hospital_disparities(drawn.patients, drawn.hospitals, **terms, **more)

    groups = {"own": "log_beds + herfindahl", "town": "surgery_share"}
    table = run(groups, geographic="town").tables["specifications"].set_index("term")
    for name, terms in {"hospital": "log_beds", "geographic": "herfindahl + surgery_share"}.items():
        fit = run(terms).solution.fits["hospitals"]
        assert table[f"{name} terms"][fit.coef.index].to_numpy() == pytest.approx(fit.coef)
        assert table[f"{name} terms, se"].count() == len(fit.coef)
    with pytest.raises(InputError, match="Did you mean 'town'"):
        run(groups, geographic="towns")


def test_the_map_needs_coordinates_in_degrees(drawn):
    def run(hospitals):
        return hospital_disparities(drawn.patients, hospitals, days=(), **TERMS)

    assert "map" not in run(drawn.hospitals.drop(columns=["longitude", "latitude"])).figures
    latitude = drawn.hospitals["latitude"].mask(drawn.hospitals.index < 2, 5e6)
    result = run(drawn.hospitals.assign(latitude=latitude))
    assert "The map leaves out 2 of 60" in result.notes[0]
    assert len(result.figures["map"]().axes[0].collections[0].get_offsets()) == 58


def test_an_empty_column_of_cities_leaves_the_regions(drawn):
    result = hospital_disparities(drawn.patients, drawn.hospitals.assign(city=np.nan), **TERMS)
    assert set(result.tables["variance"]["level"]) == {"region"}


def test_what_cannot_be_used_is_reported(drawn):
    hospitals = drawn.hospitals[1:].assign(log_beds=lambda f: f["log_beds"].mask(f.index == 5))
    result = hospital_disparities(drawn.patients, hospitals, half_death=False, days=(), **TERMS)
    deaths = drawn.patients.query("days <= 30").groupby("hospital")["died"].sum().drop([0, 5])
    expected = {"missing log_beds": 1, "no death": (deaths == 0).sum()}
    assert result.solution.fits["hospitals"].dropped == expected
    assert "not in the table of hospitals" in result.notes[0]
    with pytest.raises(InputError, match="appears twice"):
        hospital_disparities(drawn.patients, pd.concat([hospitals, hospitals[:1]]), **TERMS)


@pytest.mark.slow
def test_second_stage_intervals_cover_the_truth():
    hits = []
    for seed in range(200):
        drawn = simulation.simulate(40_000, 130, np.random.default_rng(seed))
        terms = {
            "patient_terms": simulation.PATIENT_TERMS,
            "hospital_terms": simulation.HOSPITAL_TERMS,
        }
        result = hospital_disparities(drawn.patients, drawn.hospitals, days=(), **terms)
        ends = result.solution.fits["hospitals"].confint().drop("Intercept")
        truth = pd.Series(drawn.truth)["hospitals"][ends.index]
        hits.append((ends["lower"] < truth) & (truth < ends["upper"]))
    assert 0.92 <= pd.concat(hits).mean() <= 0.98
