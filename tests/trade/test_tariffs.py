import json
from dataclasses import replace

import numpy as np
import pytest

import epiecon
from epiecon import InputError
from epiecon.trade import TariffChange, change_tariffs, read_world
from epiecon.trade.tariffs.simulation import simulate_world

# Caliendo and Parro (2015), section 5.1, as replicated by the R package cp2015.
NAFTA = {
    "welfare_percent": {"Mexico": 1.31, "USA": 0.0848, "Canada": -0.0638},
    "real_wage_percent": {"Mexico": 1.72, "USA": 0.112, "Canada": 0.323},
    "terms_of_trade_percent": {"Mexico": -0.412, "USA": 0.0435, "Canada": -0.108},
    "volume_of_trade_percent": {"Mexico": 1.72, "USA": 0.0412, "Canada": 0.0443},
}


@pytest.fixture
def world_tables():
    return simulate_world(regions=4, sectors=3)


def test_nafta(data_folder):
    result = epiecon.solve("tariffs", {"data.folder": data_folder / "caliendo_parro"})
    regions = result.tables["regions"].set_index("region")
    assert result.verified
    for column, published in NAFTA.items():
        assert {r: float(f"{regions.at[r, column]:.3g}") for r in published} == published
    assert result.results["welfare_percent"] == regions["welfare_percent"].to_dict()


def test_the_baseline_reproduces_consistent_data(world_tables):
    world = read_world(**world_tables)
    np.testing.assert_allclose(change_tariffs(world).flows[0], world.trade, rtol=1e-8)


def test_a_change_and_its_reversal_cancel(world_tables):
    world = read_world(**world_tables)
    there = change_tariffs(world)
    later = replace(
        world,
        trade=there.flows[1],
        tariffs=world.new_tariffs,
        new_tariffs=world.tariffs,
        value_added=there.after.wage_bill,
    )
    np.testing.assert_allclose(change_tariffs(later).flows[1], world.trade, rtol=1e-8)


@pytest.mark.parametrize("column", ["tariff_cfl", "cost_change"])
def test_welfare_is_real_income_for_a_small_change(world_tables, column):
    trade = world_tables["trade"].assign(tariff_cfl=lambda rows: rows["tariff"], cost_change=1.0)
    trade.loc[(trade["importer"] == "R1") & (trade["exporter"] != "R1"), column] -= 1e-5
    regions = change_tariffs(read_world(**world_tables | {"trade": trade})).by_region()
    np.testing.assert_allclose(
        regions["welfare_percent"], regions["real_income_percent"], rtol=2e-3
    )


def test_changes_in_the_config_equal_the_column(world_tables):
    world, members = read_world(**world_tables), ["R1", "R2", "R3"]
    listed = change_tariffs(world, [TariffChange(tariff=0, exporter=members, importer=members)])
    welfare = change_tariffs(world).by_region()["welfare_percent"]
    np.testing.assert_allclose(listed.by_region()["welfare_percent"], welfare)
    for table in (listed.by_partner(), listed.by_sector()):
        parts = table.groupby("region").sum().filter(like="_percent")
        np.testing.assert_allclose(parts.sum(axis=1), welfare)
    with pytest.raises(InputError, match="names Atlantis"):
        change_tariffs(world, [TariffChange(tariff=0, importer="Atlantis")])


def test_observed_deficits_are_kept(world_tables, failed):
    trade = world_tables["trade"]
    trade.loc[trade["importer"] == "R2", "value"] *= 1.2
    world = read_world(**world_tables)
    effects = change_tariffs(world, deficits="observed")
    flows = effects.flows[1].sum(axis=0)
    assert world.deficit[1] > 0
    np.testing.assert_allclose(flows.sum(axis=0) - flows.sum(axis=1), world.deficit, rtol=1e-6)
    assert not failed(effects.checks)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("trade", "value", -1.0, "negative value for: S1 / R1 / R1"),
        ("trade", "tariff", 0.1, "own goods for: S1 / R1 / R1"),
        ("trade", "importer", "R2", "more than one row.*S1 / R1 / R2"),
        ("trade", "exporter", "Atlantis", "unknown names: Atlantis"),
        ("theta", "value", 0.0, "positive in the sectors: S1"),
        ("value_added", "value", -1.0, "must be positive in: R1 / S1"),
    ],
)
def test_a_bad_cell_is_named(world_tables, table, column, value, message):
    world_tables[table].loc[0, column] = value
    with pytest.raises(InputError, match=message):
        read_world(**world_tables)


def test_the_simulated_run_is_marked_and_reads_back(cli, tmp_path):
    assert cli("solve", "tariffs", "--out", "first").status == 0
    summary = json.loads((tmp_path / "first" / "summary.json").read_text())
    assert "simulated" in summary["notes"][0]
    again = epiecon.solve("tariffs", {"data.folder": "first"})
    for key in ("welfare_percent", "real_wage_percent"):
        assert again.results[key] == pytest.approx(summary["results"][key])
    (tmp_path / "first" / "theta.csv").unlink()
    refused = cli("solve", "tariffs", "--set", "data.folder=first")
    assert refused.status == 2
    assert "lacks theta.csv" in refused.stderr
