"""The place that the fuel comes from."""

from collections.abc import Mapping
from dataclasses import dataclass

from gisdata.layers import Layer


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Where the plant stands, and what it gets there in a year."""

    key: str
    """The study's table: `supply` or `network`."""
    id: str
    label: str | None
    point: tuple[float, float] | None
    """Longitude and latitude."""
    tonnes: Mapping[str, float]
    price_per_t: Mapping[str, float]
    layer: Layer | None = None
    """A mill's layer, whose attributes the result keeps."""
    is_mean: bool = False
    """Whether the tonnes are a mean over a network's futures."""

    @property
    def name(self) -> str:
        return self.label or self.id
