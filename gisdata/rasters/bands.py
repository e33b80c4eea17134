"""What a raster says about its bands: their names, units, steps, scale and missing values."""

import itertools
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from gisdata.geodesy import Flags
from gisdata.rasters.axes import attributes_by_variable

_DAYS = {"second": 1 / 86_400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1, "week": 7}
_MONTHS = {"month": 1, "year": 12}
_CALENDAR_DAYS = {"noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366, "360_day": 360}
_SINCE = re.compile(r"([a-z]+?)s? since (\d+)(?:-(\d+)-(\d+))?(?:[ t]+(\d+):(\d+))?")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_SAMPLE_SIDE = 256


@dataclass(frozen=True)
class Band:
    name: str
    """Such as `band_1`."""
    title: str
    """The name that the file gives it, if any."""
    step: Mapping[str, str]
    """Its place on each dimension beyond y and x, such as time."""
    time: datetime | None
    unit: str
    scale: float
    offset: float
    unapplied_scale: float | None
    """A `scale_factor` in the metadata of whole numbers, which GDAL does not take as the scale."""
    missing: tuple[float, ...]
    """The stored values that mean no data."""
    valid_range: tuple[float, float] | None
    """Of the stored values."""

    @property
    def aliases(self) -> list[str]:
        """What a study may call it besides `name`."""
        return [alias for alias in (self.title, ", ".join(self.step.values())) if alias]

    @property
    def place(self) -> str:
        return ", ".join(f"{dimension} {value}" for dimension, value in self.step.items())

    @property
    def label(self) -> str:
        return f"{self.name} ({self.aliases[-1]})" if self.aliases else self.name

    def describe(self) -> str:
        facts = [
            self.title and f"'{self.title}'",
            self.place,
            self.unit and f"unit '{self.unit}'",
            f"scale {self.scale:g}" if self.scale != 1 else "",
            f"offset {self.offset:g}" if self.offset else "",
            " or ".join(f"{code:g}" for code in self.missing) + " for no data" * bool(self.missing),
            "valid from {:g} to {:g}".format(*self.valid_range) if self.valid_range else "",
        ]
        return f"{self.name}: {', '.join(filter(None, facts))}" if any(facts) else ""

    def is_missing(self, raw: np.ndarray) -> Flags:
        is_float = raw.dtype.kind == "f"
        found = np.isnan(raw) if is_float else np.zeros(raw.shape, dtype=bool)
        for code in filter(math.isfinite, self.missing):
            if not is_float:
                found |= code.is_integer() and raw == int(code)
            elif abs(code) < 1e15:
                found |= raw == code
            else:  # Such a code is often written with fewer digits than the cells have.
                near = np.float64(code * (1 - 1e-5))
                found |= (raw >= near) if code > 0 else (raw <= near)
        for code in filter(math.isinf, self.missing):
            found |= raw == code
        return np.asarray(found)

    def is_out_of_range(self, raw: np.ndarray) -> Flags:
        assert self.valid_range is not None
        with np.errstate(over="ignore"):
            return np.asarray((raw < self.valid_range[0]) | (raw > self.valid_range[1]))


def read_bands(dataset: Any) -> list[Band]:
    """A GeoTIFF that was made from a NetCDF file keeps its attributes, so all formats are asked."""
    shared = dataset.tags()
    dimensions = attributes_by_variable(shared)
    facts = zip(
        dataset.indexes,
        dataset.descriptions,
        dataset.units,
        dataset.scales,
        dataset.offsets,
        dataset.nodatavals,
        dataset.dtypes,
        strict=True,
    )
    bands = []
    for number, title, unit, scale, offset, nodata, dtype in facts:
        own = dataset.tags(number)
        tags = {key.lower(): value for key, value in (shared | own).items()}
        step, time = _step(own, dimensions)
        is_whole = dtype.startswith(("int", "uint"))
        factor = _numbers(tags.get("scale_factor", "")) if is_whole and scale == 1 else []
        codes = _numbers(f"{tags.get('_fillvalue', '')} {tags.get('missing_value', '')}")
        # Metadata gives a code in fewer digits than the band does.
        codes = [c for c in codes if nodata is None or not math.isclose(c, nodata, rel_tol=1e-6)]
        bands.append(
            Band(
                name=f"band_{number}",
                title=title or (own.get("NETCDF_VARNAME", "") if dataset.count == 1 else ""),
                step=step,
                time=time,
                unit=_unit(unit, tags),
                scale=scale,
                offset=offset,
                unapplied_scale=factor[0] if factor and factor[0] != 1 else None,
                missing=tuple(dict.fromkeys(([] if nodata is None else [float(nodata)]) + codes)),
                valid_range=_valid_range(tags, scale, offset, is_whole),
            )
        )
    return bands


def _numbers(text: str) -> list[float]:
    return [float(number) for number in _NUMBER.findall(text)]


def _unit(declared: str | None, tags: Mapping[str, str]) -> str:
    given = (declared, *map(tags.get, ("units", "unit", "unittype", "grib_unit")))
    return next(filter(None, given), "").strip().removeprefix("[").removesuffix("]")


def _valid_range(
    tags: Mapping[str, str], scale: float, offset: float, is_whole: bool
) -> tuple[float, float] | None:
    ends = _numbers(tags.get("valid_range", ""))
    if len(ends) != 2:
        low, high = (_numbers(tags.get(key, "")) for key in ("valid_min", "valid_max"))
        if not (low or high):
            return None
        ends = [*(low[:1] or [-math.inf]), *(high[:1] or [math.inf])]
    if ends[0] > ends[1]:
        return None  # Unsigned numbers, whose range is written as if they had a sign.
    # CF wants the range of the stored values, but a fraction cannot be one of whole numbers.
    if is_whole and scale and any(math.isfinite(end) and end % 1 for end in ends):
        ends = sorted(round((end - offset) / scale, 3) for end in ends)
    return ends[0], ends[1]


def _step(
    tags: Mapping[str, str], dimensions: Mapping[str, Mapping[str, str]]
) -> tuple[dict[str, str], datetime | None]:
    step, time = {}, None
    for key, value in tags.items():
        if (name := key.removeprefix("NETCDF_DIM_")) != key:
            step[name] = value
            with suppress(ValueError, OverflowError):
                if date := _date(float(value), dimensions.get(name, {})):
                    step[name], time = date.isoformat(" ", "minutes").removesuffix(" 00:00"), date
    return step, time


def _date(value: float, attributes: Mapping[str, str]) -> datetime | None:
    """The time that CF writes as a number of, say, "days since 2020-01-01".

    A calendar without leap years is followed to within a day or two.
    """
    if not (since := _SINCE.match(attributes.get("units", "").lower())):
        return None
    year, month, day = (int(part or 1) for part in since.groups()[1:4])
    start = datetime(year, month, day, int(since[5] or 0), int(since[6] or 0))
    if since[1] in _MONTHS:
        years, month = divmod(month - 1 + math.floor(value * _MONTHS[since[1]]), 12)
        return datetime(year + years, month + 1, min(day, 28))
    if since[1] not in _DAYS:
        return None
    days = value * _DAYS[since[1]]
    if length := _CALENDAR_DAYS.get(attributes.get("calendar", "").lower()):
        start, days = start.replace(year=year + int(days // length)), days % length
    return start + timedelta(days)


@dataclass(frozen=True)
class Masks:
    """What marks cells as empty, besides each band's own codes."""

    has_own: bool
    """Whether the file has a mask that is not one of its bands."""
    alpha: int | None
    """The position of the band that is 0 where the others have no data."""
    false_alpha: int | None
    """The position of a band that is marked as alpha, but holds data."""

    def describe(self) -> list[str]:
        facts = ["the file's mask marks the cells with no data"] * self.has_own
        if self.alpha is not None:
            facts.append(f"band_{self.alpha + 1} is alpha: cells have no data where it is 0")
        if self.false_alpha is not None:
            facts.append(f"band_{self.false_alpha + 1} is marked as alpha, but is read as data")
        return facts


def read_masks(dataset: Any) -> Masks:
    """GDAL writes any four bands of bytes as red, green, blue and alpha unless it is told not to.

    So such a fourth band is a mask only if it looks like one: mostly 255 where it is not 0.
    """
    flags = [{flag.name for flag in band} for band in dataset.mask_flag_enums]
    has_own = any(not band or ("per_dataset" in band and "alpha" not in band) for band in flags)
    colours = [colour.name for colour in dataset.colorinterp]
    if "alpha" not in colours[1:]:
        return Masks(has_own, None, None)
    alpha = colours.index("alpha", 1)
    if alpha == 3 and dataset.dtypes[alpha] == "uint8":
        windows = itertools.product(*map(_sampled_spans, dataset.shape))
        sample = np.concatenate([dataset.read(alpha + 1, window=w).ravel() for w in windows])
        if 2 * np.count_nonzero(sample == 255) <= np.count_nonzero(sample):
            return Masks(has_own, None, alpha)
    return Masks(has_own, alpha, None)


def _sampled_spans(count: int) -> list[tuple[int, int]]:
    """All of a short side, and five spans along a long one."""
    starts = range(0, count, max(-(-count // 5), _SAMPLE_SIDE))
    return [(start, min(start + _SAMPLE_SIDE, count)) for start in starts]
