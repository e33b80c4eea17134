"""The keys that describe what the customers take."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from geoplan.domain.periods import Months
from geoplan.study.ranges import Range, ratio, unchecked, usual
from geoplan.study.schema import FileSection, NonNegative, Positive, Quantity, Section, Share

Celsius = Annotated[float, Field(ge=-20, le=45)]


_CONFIDENCE = unchecked("share", "The key refuses a share below one half.")


def _peak(use: str) -> Range:
    return ratio(
        "kW",
        0.5,
        200,
        lambda f: f[f"total.{use}_mwh"] / 8.76,
        "{given} is {ratio} times the year's mean load",
        advice="Check its unit, and that the demand is in MWh",
    )


class DemandTable(FileSection):
    """What the customers take: a row for each hour, each day or each month of a whole year."""

    month: str = "month"
    """Column of months, by name or number."""
    date: str | None = None
    """Of a table with no months: the column of dates or times, if it is not `date` or `time`."""
    heat_mwh: str | None = None
    """Column of each row's heat. Without this key, the column `heat_mwh` if there is one."""
    cooling_mwh: str | None = None
    """Column of each row's cooling. Without this key, the column `cooling_mwh` if there is one."""
    heat_kw: str | None = None
    """Column of each row's mean heat load, instead. A column `heat_kw` is found by itself."""
    cooling_kw: str | None = None
    """The same for cooling."""
    peak_confidence: Annotated[Share, Field(ge=0.5), _CONFIDENCE] = 0.99
    """Of hourly or daily rows: the share whose load the peak covers."""

    @model_validator(mode="after")
    def _has_one_unit(self) -> Self:
        for service in ("heat", "cooling"):
            if getattr(self, f"{service}_mwh") and getattr(self, f"{service}_kw"):
                raise ValueError(f"{service} is given twice. Keep {service}_mwh or {service}_kw")
        return self


class Weather(FileSection):
    """An EPW file, or a table of hourly, daily or monthly temperatures."""

    temperature_c: str = "temperature_c"
    """Of a table: the column of air temperatures."""
    month: str | None = None
    """Of a table: the column of months. Without this key, the column `month` if there is one."""
    date: str | None = None
    """Of a table with no months: the column of dates or times, if it is not `date` or `time`."""
    daily_range_k: Annotated[Quantity | None, usual("K", 0.5, 40)] = None
    """Of daily or monthly means: the day's high less its low, as one number or a column. It
    restores the hours."""
    heating_base_c: Annotated[Celsius, usual("°C", 3, 45)] = 18.0
    """Heating follows the degrees below this."""
    cooling_base_c: Annotated[Celsius, usual("°C", 3, 45)] = 24.0
    """Cooling follows the degrees above this."""
    heating_months: Months | None = None
    """The heating season. Without it, every month that is cold enough."""
    cooling_months: Months | None = None
    """The cooling season. Without it, every month that is warm enough."""
    peak_confidence: Annotated[Share, Field(ge=0.5), _CONFIDENCE] = 0.99
    """Share of the readings whose load the peak covers."""


class DemandSection(Section):
    """What the customers take: a `table`, or yearly totals spread by `weather`."""

    table: DemandTable | None = None
    weather: Weather | None = None
    heat_mwh_per_year: Annotated[NonNegative, usual("MWh/year", 20, 5e7)] = 0.0
    """With `weather`: the year's heat."""
    cooling_mwh_per_year: Annotated[NonNegative, usual("MWh/year", 20, 5e7)] = 0.0
    """With `weather`: the year's cooling."""
    peak_heat_kw: Annotated[Positive | None, _peak("heat")] = None
    """The customers' peak. Without it, from the readings, or else the highest month's mean."""
    peak_cooling_kw: Annotated[Positive | None, _peak("cooling")] = None
    """The same for cooling."""
    dispatch: Literal["duration_curve", "monthly_mean"] = "duration_curve"
    """The plant follows each month's load-duration curve, or its mean load as in the paper."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        has_totals = self.heat_mwh_per_year + self.cooling_mwh_per_year > 0
        if (self.table is None) == (self.weather is None):
            raise ValueError("demand needs one source. Give either demand.table or demand.weather")
        if self.table and has_totals:
            raise ValueError("the table gives the demand. Remove the yearly totals")
        if self.weather and not has_totals:
            raise ValueError("there is no demand. Give heat_mwh_per_year or cooling_mwh_per_year")
        return self
