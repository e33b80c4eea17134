"""A key that lists months."""

from typing import Annotated

from pydantic import PlainValidator

from gisdata.reading.months import month_number


def _months(value: object) -> list[int]:
    given = value if isinstance(value, list) else [value]
    try:
        months = [month_number(str(month)) for month in given]
    except ValueError:
        months = []
    if not months:
        raise ValueError(f'{value!r} is not a list of months. List each one, as in ["Dec", "Jan"]')
    return list(dict.fromkeys(months))


Months = Annotated[list[int], PlainValidator(_months)]
