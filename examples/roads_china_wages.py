"""What expressways do to the dispersion of real wages among China's cities, and with migration.

    python examples/roads_china_wages.py DATA OUT

The data and assumptions are those of roads_china.py. The expressways are taken as built, and are
valued by removing them: either the trunk network, or one beside every regular road.
"""

import sys
from pathlib import Path

import pandas as pd
from roads_china import prepare

from epiecon import trade

MIGRATION = {"migration": "free", "housing_share": 0.25}


def effects(tables: dict[str, pd.DataFrame], roads: pd.DataFrame, targets: trade.Targets) -> dict:
    expressways = roads[["from", "to", "km"]].assign(type="expressway")
    country = trade.read_country(**tables | {"edges": pd.concat([tables["edges"], expressways])})
    fit = trade.calibrate(country, targets=targets)
    fixed = trade.appraise(fit, expressways)
    mobile = trade.appraise(trade.calibrate(country, fit.model.replace(**MIGRATION)), expressways)
    checks = [*fit.checks, *fixed.checks, *mobile.calibration.checks, *mobile.checks]
    return {
        "sd_of_log_real_wages": fit.baseline.log_real_wage.std(),
        **fixed.summary[["km", "dispersion_points", "welfare_percent"]],
        "welfare_with_migration_percent": mobile.summary["welfare_percent"],
        "verified": all(check.passed for check in checks),
    }


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    data, out = map(Path, sys.argv[1:])
    targets = trade.Targets(**prepare(data, out / "tables")["targets"])
    tables = {path.stem: pd.read_csv(path) for path in (out / "tables").glob("*.csv")}
    networks = {"trunk": tables.pop("projects"), "every road": tables["edges"]}
    print(pd.DataFrame({name: effects(tables, roads, targets) for name, roads in networks.items()}))
