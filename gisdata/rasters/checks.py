"""Warnings that hold for every use of a raster: of its steps, scale, codes, ranges and masks."""

from collections.abc import Mapping, Sequence

import numpy as np

from gisdata.errors import Serious, counted, listing
from gisdata.geodesy import Flags
from gisdata.rasters.raster import Block, Raster
from gisdata.rasters.survey import MOST_CODES
from gisdata.reading.conditions import Condition
from gisdata.reading.names import fold
from gisdata.units import parse_unit

Uses = Mapping[int, tuple[str, str | None]]
"""For each band that a study reads: a key that reads it, and the name by which it does, if any."""

_LOW_CODES = (-999, -9999, -99999, -999999, -32767, -32768)


def warn_of_bands(raster: Raster, uses: Uses) -> None:
    """Of what the file says about the bands in use."""
    warn_of_steps(raster, uses)
    warn_of_scales(raster, uses)


def warn_of_steps(raster: Raster, uses: Uses) -> None:
    warn, first = raster.request.warn, raster.bands[0]
    # Any other band was chosen with care. The first is what a study names without looking.
    if set(uses) != {0}:
        return
    key, name = uses[0]
    if first.step and len(raster.bands) > 1 and fold(name or first.name) == first.name:
        remedy = f'Name the step that is meant in place of band_1, such as "{first.aliases[-1]}"'
        if name is None:
            remedy = "If another step is meant, save it to a file of its own"
        warn(
            f"{key}: band_1 of {raster.source} is only the first of {len(raster.bands)} steps, "
            f"from {first.place} to {raster.bands[-1].place}. {remedy}."
        )


def warn_of_scales(raster: Raster, uses: Uses) -> None:
    for band in (raster.bands[i] for i in uses):
        if band.unapplied_scale is not None:
            raster.request.warn(
                Serious(
                    f"{raster.source}: the metadata of {band.name} gives a scale_factor of "
                    f"{band.unapplied_scale:g}, but the band has no scale, so its values are read "
                    "as they are stored. If the factor applies, set it as the band's scale, as "
                    "gdal_translate -a_scale does."
                )
            )


def warn_of_tiles(rasters: Sequence[Raster], uses: Sequence[Uses]) -> None:
    """Each key reads one band of every tile, which should hold the same thing in all of them."""
    first = rasters[0]
    theirs = {use: first.bands[i] for i, use in uses[0].items()}
    titles = {fold(band.title) for band in first.bands if band.title}
    for raster, used in zip(rasters[1:], uses[1:], strict=True):
        for i, use in used.items():
            if (other := theirs.get(use)) is None:
                continue
            band = raster.bands[i]
            units = [parse_unit(one.unit) or fold(one.unit) for one in (other, band)]
            is_moved = fold(band.title) in titles - {fold(other.title)}
            for differs, a, b in (
                (all(units) and units[0] != units[1], f"in '{other.unit}'", f"in '{band.unit}'"),
                (is_moved, f"'{other.title}'", f"'{band.title}'"),
                (
                    bool(other.time and band.time and other.time != band.time),
                    other.place,
                    band.place,
                ),
            ):
                if differs:
                    raster.request.warn(
                        Serious(
                            f"{use[0]} reads a band that is {a} in {first.source}, but {b} in "
                            f"{raster.source}. Check that the files are tiles of one map."
                        )
                    )


def warn_of_codes(
    block: Block, band: int, where: Flags, fate: str, *, in_range: bool = False
) -> None:
    """Of a common code for no data that the file does not declare, among the cells `where`.

    With `in_range` the band is only compared with a range, so a filter is no remedy.
    """
    raster, raw = block.raster, block.raw[band]
    own, codes = raster.bands[band], list[float]()
    if not raw.size:
        return
    least, most = np.fmin.reduce(raw, axis=None), np.fmax.reduce(raw, axis=None)
    if raw.dtype.kind in "iu" and not own.missing and most == np.iinfo(raw.dtype).max:
        # A mask is often drawn as 0 and 255.
        is_mask = in_range and not ((raw != 0) & (raw != most)).any()
        codes += [] if is_mask else [most]
    if least < 0 and not own.offset:
        codes += [code for code in _LOW_CODES if code >= least]
    if raw.dtype.kind == "f":
        codes += [end for end in (least, most) if abs(end) > 1e15]
    for code in codes:
        if code not in own.missing and ((raw == code) & where & block.valid[band]).any():
            value = f"{block.scaled(band, np.array(code)):.12g}"
            condition = f"{{ {own.name} = {{ not = {value} }} }}"
            remedy = f"leave it out with {raster.request.key('filter')} = {condition}"
            remedy = "set it as the file's no-data value" if in_range else remedy
            raster.request.warn(
                Serious(
                    f"{raster.source}: {own.name} holds {value}, a common code for no data, and "
                    f"that {fate}. If it marks no data, {remedy}."
                )
            )


def warn_of_survey(raster: Raster) -> None:
    """After reading: of cells that held a value, and were left out all the same."""
    warn, survey, source = raster.request.warn, raster.survey, raster.source
    for i, values in survey.values_out_of_range.items():
        band = raster.bands[i]
        assert band.valid_range is not None
        # In another format the range may be left over from before a conversion.
        is_doubtful = (
            len(values) > MOST_CODES or band.scale != 1 or raster.dataset.driver != "netCDF"
        )
        if is_doubtful and i in (raster.used or [i]):
            warn(
                f"{source}: {band.name} has {counted(survey.out_of_range[i], 'cell')} with stored "
                f"values such as {listing(f'{v:g}' for v in sorted(values)[:3])}, outside its "
                f"valid range of {band.valid_range[0]:g} to {band.valid_range[1]:g}. They are read "
                "as no data. If they are true values, correct the range in the file's metadata."
            )
    if survey.under_alpha and raster.masks.alpha == 3:
        warn(
            f"{source}: band_4 is marked as alpha and is read as a mask, which hides "
            f"{counted(survey.under_alpha, 'cell')} with values in the other bands. If band_4 "
            "holds data, save the file without alpha, as gdal_translate -colorinterp_4 undefined "
            "does."
        )
    for i, condition in raster.conditions:
        if i in survey.full_maps and (count := survey.unfiltered[i]):
            warn(
                f"{raster.request.key('filter')}: {raster.bands[i].name} of {source} has no data "
                f"in {counted(count, 'cell')} with values in the bands that are used, so they are "
                f"left out. {remedy_for_empty(condition, 'keep them')}."
            )


def remedy_for_empty(condition: Condition, aim: str) -> str:
    if not condition.is_range:
        return "Check that the raster is whole, and fill in those cells if it is not"
    return f"Add empty = false to the condition to confirm this, or empty = true to {aim}"
