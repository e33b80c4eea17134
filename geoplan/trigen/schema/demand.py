"""The keys that describe what the customers take."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from geoplan.study.schema import FileSection, NonNegative, Positive, Section, Share
from geoplan.trigen.schema.months import Months

Celsius = Annotated[float, Field(ge=-20, le=45)]


class DemandTable(FileSection):
    """A row for each month, with what the customers take."""

    month: str = "month"
    """Column of months, by name or number."""
    heat_mwh: str | None = None
    """Column of heat. Without this key, the column `heat_mwh` if there is one."""
    cooling_mwh: str | None = None
    """Column of cooling. Without this key, the column `cooling_mwh` if there is one."""


class Weather(FileSection):
    """An EPW file, or a table of hourly, daily or monthly temperatures."""

    temperature_c: str = "temperature_c"
    """Of a table: the column of air temperatures."""
    month: str | None = None
    """Of a table: the column of months. Without this key, the column `month` if there is one."""
    date: str | None = None
    """Of a table with no months: the column of dates or times. Without this key, `date`."""
    heating_base_c: Celsius = 18.0
    """Heating follows the degrees below this."""
    cooling_base_c: Celsius = 24.0
    """Cooling follows the degrees above this."""
    heating_months: Months | None = None
    """The heating season. Without it, every month that is cold enough."""
    cooling_months: Months | None = None
    """The cooling season. Without it, every month that is warm enough."""
    peak_confidence: Annotated[Share, Field(ge=0.5)] = 0.99
    """Share of the readings whose load the peak covers."""


class DemandSection(Section):
    """What the customers take: a `table` by month, or yearly totals spread by `weather`."""

    table: DemandTable | None = None
    weather: Weather | None = None
    heat_mwh_per_year: NonNegative = 0.0
    """With `weather`: the year's heat."""
    cooling_mwh_per_year: NonNegative = 0.0
    """With `weather`: the year's cooling."""
    peak_heat_kw: Positive | None = None
    """The customers' peak. Without it, from the weather, or else the highest month's mean."""
    peak_cooling_kw: Positive | None = None
    """The same for cooling."""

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
