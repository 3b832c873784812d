"""What each sector uses, how heavy its goods are, and how much of them crosses the border."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiecon.runs.errors import InputError
from epiecon.trade.model import Technology
from epiecon.trade.naming import refuse, require_unique, to_array
from epiecon.trade.sources import Reader, Source

_ROUNDING = 1e-3
"""Shares that miss 1 by no more than this are taken to have been rounded."""
_ONE_SECTOR = pd.DataFrame({"sector": ["goods"], "labour_share": [1.0], "consumption_share": [1.0]})


@dataclass(frozen=True)
class Sectors:
    names: pd.Index
    technology: Technology
    traded: np.ndarray
    heaviness: np.ndarray
    exports: np.ndarray
    imports: np.ndarray


def load_sectors(reader: Reader, sectors: Source | None, inputs: Source | None) -> Sectors:
    """Without tables, one traded sector that uses only labour."""
    table = reader.read(
        "sectors",
        _ONE_SECTOR if sectors is None else sectors,
        {"sector": "text", "labour_share": "number", "consumption_share": "number"},
        {"traded": 1.0, "heaviness": 1.0, "exports": 0.0, "imports": 0.0},
    )
    require_unique(table, ["sector"], "sectors")
    names = pd.Index(table["sector"])
    for column in ("labour_share", "heaviness"):
        refuse(table[column] <= 0, names, f"'{column}' must be positive in the sectors")
    for column in ("consumption_share", "exports", "imports"):
        refuse(table[column] < 0, names, f"'{column}' cannot be negative in the sectors")
    refuse(~table["traded"].isin([0, 1]), names, "'traded' must be 0 or 1 in the sectors")
    traded = table["traded"].to_numpy(bool)
    if not traded.any():
        raise InputError("No sector is traded, so no road would be used. Set traded = 1 for one.")
    heaviness, exports, imports = table[["heaviness", "exports", "imports"]].to_numpy(float).T
    refuse(~traded & (exports + imports > 0), names, "Exports or imports need traded = 1 in")
    technology = _technology(reader, table, _input_shares(reader, inputs, names))
    return Sectors(names, technology, traded, heaviness, exports, imports)


def _input_shares(reader: Reader, source: Source | None, names: pd.Index) -> np.ndarray:
    if source is None:
        return np.zeros((len(names), len(names)))
    rows = reader.read("inputs", source, {"sector": "text", "input": "text", "share": "number"})
    refuse(rows["share"] < 0, rows["sector"], "Input shares cannot be negative in the sectors")
    return to_array(rows, {"sector": names, "input": names}, "share", "inputs")


def _technology(reader: Reader, table: pd.DataFrame, input_share: np.ndarray) -> Technology:
    labour, consumption = table[["labour_share", "consumption_share"]].to_numpy(float).T
    costs, spending = labour + input_share.sum(axis=1), consumption.sum()
    totals = [f"{name} ({total:.4g})" for name, total in zip(table["sector"], costs, strict=True)]
    complaint = "The labour share and the input shares must add up to 1 in the sectors"
    refuse(np.abs(costs - 1) > _ROUNDING, totals, complaint)
    if abs(spending - 1) > _ROUNDING:
        raise InputError(f"The sectors' consumption shares add up to {spending:.4g}, not to 1.")
    if not np.allclose([*costs, spending], 1, rtol=0, atol=1e-9):
        reader.notes.append("sectors: shares that nearly added up to 1 were scaled to do so.")
    return Technology(labour / costs, input_share / costs[:, None], consumption / spending)
