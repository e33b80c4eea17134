"""What the tariff offers to a technology's new plants, size by size."""

import math
from dataclasses import dataclass

from geoplan.mix.schema import MixStudy, Rate, Tariff, Technology

# A band starts this far above the top of the one below it, which keeps the border itself.
STEP_MW = 0.001


@dataclass(frozen=True)
class Offer:
    """Money is in the study's currency. With no band, the plants take no tariff."""

    min_size_mw: float
    max_size_mw: float
    band: str = ""
    tariff_per_kwh: float = math.nan
    premium_per_kwh: float = 0.0
    tariff_years: float = math.nan


def offers(study: MixStudy, technology: Technology) -> list[Offer]:
    unpaid = Offer(technology.min_plant_mw, technology.max_plant_mw or math.inf)
    if technology.tariff is None:
        return [unpaid]
    paid = banded_offers(study, technology, study.tariffs[technology.tariff])
    return [*paid, unpaid] if study.policy.allow_without_tariff else paid


def banded_offers(study: MixStudy, technology: Technology, tariff: Tariff) -> list[Offer]:
    """An offer for each band that holds a size in which the technology is built."""
    policy, found = study.policy, []
    start = technology.commissioning_year or policy.commissioning_year
    years = max(start - policy.tariff_year, 0) if start and policy.tariff_year else 0
    bonus = sum(_after(years, tariff.bonuses[name], tariff) for name in technology.bonuses)
    price = policy.reference_price_per_kwh
    price = policy.average_tariff_per_kwh if price is None else price
    tops = {band.max_mw for band in tariff.bands.values()}
    for name, band in tariff.bands.items():
        least = max(band.min_mw + (STEP_MW if band.min_mw in tops else 0), technology.min_plant_mw)
        most = min(band.max_mw or math.inf, technology.max_plant_mw or math.inf)
        rate = (_after(years, band, tariff) + bonus) / policy.exchange_rate
        if least <= most:
            duration = tariff.duration_years or math.nan
            found.append(Offer(least, most, name, rate, max(rate - price, 0), duration))
    return found


def _after(years: int, rate: Rate, tariff: Tariff) -> float:
    own = rate.degression_per_year
    return rate.rate_per_kwh * (1 - (tariff.degression_per_year if own is None else own)) ** years
