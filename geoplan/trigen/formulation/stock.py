"""The warehouse's balance. Arrays have a row for each design and a column for each month."""

from dataclasses import dataclass

import numpy as np

from geoplan.trigen.formulation.case import TINY, Case
from gisdata.geodesy import Floats


@dataclass(frozen=True)
class Ledger:
    """The balance in one unit."""

    delivered: Floats
    burnt: Floats
    stock: Floats
    """Thirteen columns: the opening stock, then each month's end."""


def _kept(case: Case) -> Floats:
    """The share of the stock that is left after 0 to 12 months."""
    return np.asarray((1 - case.study.warehouse.loss_share_per_month) ** np.arange(13))


def _accrued(flows: Floats, kept: Floats) -> Floats:
    """What is left of the flows so far, at the start of the year and at each month's end."""
    sums = np.zeros((len(flows), 13))
    np.cumsum(flows / kept[1:], axis=1, out=sums[:, 1:])
    return sums * kept


def energy_ledger(
    case: Case, tonnes: Floats, fuel: Floats, safety_mwh: Floats, opening_mwh: Floats | None
) -> Ledger:
    """Without `opening_mwh`, the year opens with the least that keeps the safety stock (23)."""
    delivered, kept = (tonnes * case.mwh_per_t) @ case.harvest, _kept(case)
    gain = _accrued(delivered - fuel, kept)
    if opening_mwh is None:
        opening_mwh = ((safety_mwh[:, None] - gain) / kept).max(axis=1)
    return Ledger(delivered, fuel, opening_mwh[:, None] * kept + gain)


def purchases_mwh(case: Case, mix: Floats, fuel: Floats, safety_mwh: Floats) -> Floats:
    """The least to buy a year, in the shares `mix`, that covers the fuel and the loss (23, 24).

    In a year that repeats, each month's stock is linear in the purchases.
    """
    if not case.study.warehouse.loss_share_per_month:
        return np.asarray(fuel.sum(axis=1))
    kept = _kept(case)
    bought, burnt = (
        sums + sums[:, -1:] * kept / (1 - kept[-1])
        for sums in (_accrued(mix @ case.harvest, kept), _accrued(fuel, kept))
    )
    return np.asarray(((safety_mwh[:, None] + burnt) / bought).max(axis=1))


def ledger_in(amounts: Floats, case: Case, energy: Ledger) -> Ledger:
    """The balance in another unit, such as m³ or money, given a year's amount of each feedstock.

    The stock is one mixed pile, and has the same mix on each 1 January. A month's units per MWh
    are `kept` times those of the month before, plus `added`.
    """
    delivered = amounts @ case.harvest
    held = np.maximum(energy.stock[:, :-1] * (1 - case.study.warehouse.loss_share_per_month), TINY)
    pile = held + energy.delivered
    kept, added = (held / pile).T.copy(), (delivered / pile).T.copy()
    for month in range(1, 12):  # now in terms of the opening mix
        added[month] += kept[month] * added[month - 1]
        kept[month] *= kept[month - 1]
    opening = added[-1] / np.maximum(1 - kept[-1], TINY)
    per_mwh = np.vstack([opening, kept * opening + added]).T
    return Ledger(delivered, energy.burnt * per_mwh[:, 1:], energy.stock * per_mwh)
