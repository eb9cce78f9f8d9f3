"""Hours, weekdays and seasons as people word them. What cannot be read raises ValueError."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import TypeAlias

from ...clock import DAY, HOUR
from ...domain.timetable import CALENDAR_DAYS, HOLIDAY, calendar_day
from .headers import key

Windows: TypeAlias = tuple[tuple[int, int], ...]
"""Each from and to, in seconds from midnight. One whose end is not after its start runs across midnight."""

ALL_DAY: Windows = ((0, DAY),)
ALL_WEEK, ALL_YEAR = frozenset(range(7)), frozenset(range(CALENDAR_DAYS))

OTHERWISE = {"", *"other others otherwise else default rest othertimes allothertimes sonst ovrig".split()}
_ALL = {*OTHERWISE, *"all any always daily everyday alldays allday allweek allyear yearround alle taglich".split()}
_WEEKDAYS = """monday tuesday wednesday thursday friday saturday sunday
    montag dienstag mittwoch donnerstag freitag samstag sonntag
    maandag dinsdag woensdag donderdag vrijdag zaterdag zondag
    mandag tirsdag onsdag torsdag fredag lordag sondag
    mandag tisdag onsdag torsdag fredag lordag sondag
    lundi mardi mercredi jeudi vendredi samedi dimanche
    lunes martes miercoles jueves viernes sabado domingo""".split()
_DAY_GROUPS = {
    **dict.fromkeys("weekday workday workingday businessday hverdag hverdage ukedag vardag".split(), range(5)),
    **dict.fromkeys("weekend wochenende helg".split(), range(5, 7)),
}
_MONTHS = """january february march april may june july august september october november december
    januar februar marz april mai juni juli august september oktober november dezember
    januari februari maart april mei juni juli augustus september oktober november december
    januar februar marts april maj juni juli august september oktober november desember
    janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre
    enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre""".split()
_HOLIDAYS = re.compile(
    r"(public|bank)?holidays?|feiertage?|feestdag(en)?|hell?i?gdag(e|er|ar)?|(jours?)?feries?|festivos?"
)
_CLOCK = re.compile(r"(?:kl\.? ?)?(\d\d?)(?:[:.h]?(\d\d))?(?::(\d\d))? ?(?:([ap])\.?m\.?|uhr|h)?")
_LIST = re.compile(r"[,;&+|]| (?:and|und|og) ")
_RANGE_MARKS = (re.compile(r" (?:-|to|through|until|bis|til) |[–—]|\.\."), re.compile("-"))


def clock_time(text: str) -> int:
    found = _CLOCK.fullmatch(text.strip().lower())
    if found is None:
        raise ValueError(text)
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    if max(minute, second) > 59 or hour * HOUR + minute + second > DAY or (found[4] and hour > 12):
        raise ValueError(text)
    if found[4]:
        hour = hour % 12 + 12 * (found[4] == "p")
    return hour * HOUR + minute * 60 + second


def hours(text: str) -> Windows:
    """`06-22`, `22:00 to 06:00`, `8-10, 14-18`; or `7`, for the hour that starts then."""
    if key(text) in _ALL:
        return ALL_DAY
    windows = []
    for ends in _ranges(text):
        start = clock_time(ends[0])
        end = clock_time(ends[1]) if len(ends) > 1 else start + HOUR
        end += 1 if end % 60 == 59 else 60 * (end % 900 == 840)  # 21:59 stands for 22:00
        windows.append((start % DAY, end % DAY))
    return tuple(windows)


def weekdays(text: str) -> frozenset[int]:
    """`Mon-Fri`, `weekend`, `Sat, Sun`; or numbers from 1 for Monday."""

    def days(word: str) -> Sequence[int]:
        plain = key(word)
        return _DAY_GROUPS.get(plain.removesuffix("s")) or [_position(plain, _WEEKDAYS, 7)]

    return _members(text.replace("/", ","), days, ALL_WEEK)


def kinds_of_day(text: str) -> frozenset[int]:
    """As `weekdays`, with public holidays among them."""
    items = _LIST.split(" ".join(text.lower().split()))
    others = [item for item in items if not _HOLIDAYS.fullmatch(key(item))]
    if len(others) == len(items):
        return weekdays(text)
    return (weekdays(",".join(others)) if others else frozenset()) | {HOLIDAY}


def calendar_days(text: str, date_order: str | None) -> frozenset[int]:
    """`Oct-Mar`, `10-3`, `Q1, Q4`, `1 Nov - 31 Mar`, `01.11.-31.03.`; the last day counts."""

    def days(word: str) -> Sequence[int]:
        if quarter := re.fullmatch("q([1-4])", word):
            return range(93 * (int(quarter[1]) - 1), 93 * int(quarter[1]))
        parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", word))
        if len(parts) == 1:
            month = _position(key(word), _MONTHS, 12)
            return range(31 * month, 31 * (month + 1))
        name, number = parts if _is_month_first(word, parts, date_order) else parts[::-1]
        day = date(2024, _position(key(name), _MONTHS, 12) + 1, int(number))
        place = calendar_day(day.month, day.day)
        return range(place, place + 1 + ((day.month, day.day) == (2, 28)))  # February's end, in a leap year too

    return _members(re.sub(r"^[^\W\d]+ ?\((.*)\)$", r"\1", text), days, ALL_YEAR)


def _is_month_first(word: str, parts: Sequence[str], date_order: str | None) -> bool:
    first, second = parts
    if not (first.isdigit() and second.isdigit()):
        return second.isdigit()
    if max(int(first), int(second)) > 12 or int(first) == int(second):
        return int(second) > 12
    if date_order is None and "/" in word:
        raise ValueError(word)
    return date_order != "dmy" if date_order else "-" in word


def _position(word: str, names: Sequence[str], cycle: int) -> int:
    """Of a name in any of the languages, however it is cut short, or of a number from 1."""
    if word.isdigit() and 1 <= int(word) <= cycle:
        return int(word) - 1
    for position, name in enumerate(names):
        if len(word) >= (2 if cycle == 7 else 3) and f"{name}s".startswith(word):
            return position % cycle
    raise ValueError(word)


def _members(text: str, span_of: Callable[[str], Sequence[int]], everything: frozenset[int]) -> frozenset[int]:
    if key(text) in _ALL:
        return everything
    members: set[int] = set()
    for ends in _ranges(text):
        try:
            first, last = span_of(ends[0])[0], span_of(ends[-1])[-1]
        except ValueError:  # a list with nothing but spaces
            if len(ends) > 1 or " " not in ends[0]:
                raise
            members.update(member for word in ends[0].split() for member in span_of(word))
        else:
            members.update((first + step) % len(everything) for step in range((last - first) % len(everything) + 1))
    return frozenset(members)


def _ranges(text: str) -> list[list[str]]:
    """Each item of a list, as one word or as the two ends of a range."""
    found = []
    for item in filter(str.strip, _LIST.split(" ".join(text.lower().split()))):
        ends = next((mark.split(item) for mark in _RANGE_MARKS if mark.search(item)), [item])
        if len(ends) > 2:
            raise ValueError(item)
        found.append([end.strip() for end in ends])
    return found
