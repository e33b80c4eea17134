"""How large an input may be. Each limit is far above what a regional study needs."""

from gisdata.errors import InputError, Problem

MAX_FILE_BYTES = 2_000_000_000
"""A GIS file, or all that a zip archive unpacks to."""

MAX_TABLE_BYTES = 500_000_000
"""A text table, or all that a workbook unpacks to."""

MAX_TABLE_CELLS = 100_000_000
"""Rows times columns in a text table or a sheet, empty cells included."""

MAX_FEATURES = 5_000_000
"""Features or rows in one layer, before any filter."""

MAX_RASTER_CELLS = 250_000
"""Cells that one raster gives as features, after any filter and merging; or its patches."""

MAX_MATRIX_CELLS = 50_000_000
"""Origins times destinations in one distance matrix."""


def check_file_size(size_bytes: int, place: str, most_bytes: int) -> None:
    if size_bytes > most_bytes:
        raise InputError(
            Problem(
                place,
                f"holds {size_bytes / 1e6:,.0f} MB, and the limit is {most_bytes / 1e6:,.0f} MB",
                "Save only the study area, and only the columns you need, to a new file",
            )
        )


def check_table_size(rows: int, columns: int, place: str) -> None:
    if rows * columns > MAX_TABLE_CELLS:
        raise InputError(
            Problem(
                place,
                f"spans {rows:,} rows by {columns:,} columns, "
                f"and the limit is {MAX_TABLE_CELLS:,} cells",
                "Copy only the rows and columns you need to a new file",
            )
        )


def check_feature_count(count: int, place: str) -> None:
    if count > MAX_FEATURES:
        raise InputError(
            Problem(
                place,
                f"holds at least {count:,} features, and the limit is {MAX_FEATURES:,}",
                "Clip the layer to the study area, or merge small features, and save it anew",
            )
        )


def check_matrix_size(rows: int, columns: int, place: str) -> None:
    if rows * columns > MAX_MATRIX_CELLS:
        raise InputError(
            Problem(
                place,
                f"{rows:,} origins by {columns:,} destinations make {rows * columns:,} distances, "
                f"and the limit is {MAX_MATRIX_CELLS:,}",
                "Narrow a layer with a filter, merge nearby points, or split the study by region",
            )
        )
