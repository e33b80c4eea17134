"""Months by name or number."""

_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def month_number(value: str | int) -> int:
    text = str(value).strip().casefold()
    if text.isdigit() and 1 <= int(text) <= 12:
        return int(text)
    if text[:3] in _NAMES:
        return _NAMES.index(text[:3]) + 1
    raise ValueError(f"'{value}' is not a month")
