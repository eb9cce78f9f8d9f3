"""The driver's language: its words, numbers and times."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cache
from io import BytesIO
from pathlib import Path

from babel import dates, negotiate_locale, numbers
from babel.messages.mofile import write_mo
from babel.messages.pofile import read_po
from babel.support import NullTranslations, Translations

from ...clock import DAY, HOUR

CATALOGS = Path(__file__).with_name("translations")
LANGUAGES = ["en", *sorted(each.stem for each in CATALOGS.glob("*.po"))]
_ALIASES = {"no": "nb", "nn": "nb"}


@dataclass(frozen=True)
class Language:
    code: str
    now: int
    zone: tzinfo

    def gettext(self, message: str, /, **values: object) -> str:
        return _translations(self.code).gettext(message).format(**values)

    def number(self, value: float, pattern: str) -> str:
        return numbers.format_decimal(value, pattern, self.code)

    def when(self, moment: int) -> str:
        """With its day, unless it is near."""
        away = abs(moment - self.now)
        day = "" if away < 18 * HOUR else "EEE " if away < 6 * DAY else "d MMM "
        return dates.format_datetime(datetime.fromtimestamp(moment, self.zone), f"{day}HH:mm", locale=self.code)

    @property
    def weekdays(self) -> list[str]:
        """From Monday on."""
        names = dates.get_day_names("wide", "stand-alone", self.code)
        return [names[day].capitalize() for day in range(7)]


def preferred(accept_language: str) -> str:
    """Browsers list their languages from the most wanted on."""
    entries = (each.replace(" ", "").lower().partition(";q=") for each in accept_language.split(","))
    wanted = [tag.partition("-")[0] for tag, _, weight in entries if not weight or weight.strip("0.")]
    return negotiate_locale(wanted, LANGUAGES, aliases=_ALIASES) or "en"


@cache
def _translations(code: str) -> NullTranslations:
    """Compiled here, so that the catalogs have one form to keep."""
    if code == "en":
        return NullTranslations()
    with (CATALOGS / f"{code}.po").open("rb") as file:
        write_mo(compiled := BytesIO(), read_po(file))
    return Translations(BytesIO(compiled.getvalue()))
