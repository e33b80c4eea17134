"""Months by name or number."""

import re
import unicodedata

_CALENDARS = (
    "january february march april may june july august september october november december",
    "ιανουαριος φεβρουαριος μαρτιος απριλιος μαιος ιουνιος ιουλιος αυγουστος σεπτεμβριος "
    "οκτωβριος νοεμβριος δεκεμβριος",
    "januari februari mac april mei jun julai ogos september oktober november disember",
)
_NUMBERS = {
    name.casefold(): number
    for calendar in _CALENDARS
    for number, name in enumerate(calendar.split(), start=1)
}
# A spreadsheet turns a typed "Mar 2024" into the first day of that month.
_NUMBER = re.compile(r"(\d\d?)(?:\.0+)?|\d{4}-(\d\d)(?:-01)?")


def month_number(value: str | int) -> int:
    """1 to 12, from a number or from an English, Greek or Malay name, whole or cut short."""
    letters = unicodedata.normalize("NFKD", str(value).strip().rstrip(".").casefold())
    text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    if digits := _NUMBER.fullmatch(text):
        found = {int(digits[1] or digits[2])} & set(range(1, 13))
    else:
        found = {n for name, n in _NUMBERS.items() if len(text) >= 3 and name.startswith(text)}
    if len(found) != 1:
        raise ValueError(f"'{value}' is not a month: write 1 to 12, or a name such as March or Mar")
    return found.pop()
