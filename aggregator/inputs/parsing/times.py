"""Dates and times as people write them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...clock import DAY, FIRST_YEAR, HOUR, LAST_YEAR, from_wall
from ...errors import shown
from ...formulation import Array
from .headers import formats_in
from .numbers import NOTHING, Numbers
from .shapes import DIGIT_FIELDS, Order, masked, shape_facts
from .tables import LayoutError, Table

_CLOCK_PART = r"(?i)[ T]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m|z|\+00(:?00)?)?$"
HAS_DATE = r"\d[-/]\d+[-/]\d|\d\.\d+\.\d{4}"
_EXCEL_1970 = 25569
_EARLIEST, _LATEST = (int(np.datetime64(f"{year}-01-01", "s").astype(int)) for year in (FIRST_YEAR, LAST_YEAR))


@dataclass(frozen=True, eq=False)
class Times:
    seconds: Array
    """Since 1970: in UTC where `absolute`, else on an unnamed wall clock."""
    offset_seconds: Array
    absolute: Array
    blank: Array
    valid: Array
    has_clock_times: bool = True
    """False if the column holds dates alone."""
    is_day_end: Array | bool = False
    """Where the clock reads 24:00."""
    remark: str = ""
    """What had to be judged, for the user to hear of."""
    order: str = ""
    """Of day, month and year, where the cells do not show their own."""

    @property
    def unreadable(self) -> Array:
        return ~self.valid & ~self.blank

    @property
    def need_a_clock(self) -> bool:
        return bool((self.valid & ~self.absolute).any())

    def plus(self, days: Array | int) -> Times:
        return replace(self, seconds=self.seconds + DAY * days)

    def at(self, clock: Numbers) -> Times:
        """These dates, each at so many seconds from its midnight."""
        seconds = self.seconds + np.nan_to_num(clock.values).astype(np.int64)
        valid = self.valid & ~np.isnan(clock.values)
        return replace(self, seconds=seconds, blank=self.blank | clock.blank, valid=valid, has_clock_times=True)

    def instants(self, clock: tzinfo | None, file: str) -> tuple[Array, Array]:
        """As `from_wall`: two instants for each cell, which differ only around a clock change."""
        if not self.need_a_clock:
            return self.seconds, self.seconds
        if clock is None:
            raise no_clock(file)
        before, after = from_wall(self.seconds, clock)
        if not self.absolute.any():
            return before, after
        return np.where(self.absolute, self.seconds, before), np.where(self.absolute, self.seconds, after)


def no_clock(file: str) -> LayoutError:
    problem = "its times do not say which clock they are on. Give --timezone, such as Europe/Oslo"
    return LayoutError(f"{file}: {problem}.", "clock", ("UTC", "Europe/Oslo"))


def read_times(
    table: Table, columns: Sequence[pa.Array], date_order: str | None, day_first: str = "", *, may_guess: bool = True
) -> list[Times]:
    """Several columns of one table, which settle the order of day and month together.

    `day_first` has the marks with which its publisher writes dates. Any other spelling is a spreadsheet's.
    """
    parsed = [_typed(_iso_as_timestamps(cells)) or _Fields(cells) for cells in columns]
    spelled = [each for each in parsed if isinstance(each, _Fields)]
    order, remark = (Order[date_order.upper()], "") if date_order else _settle_order(table, spelled, day_first)
    if remark and not may_guess:
        problem = "the order of day, month and year is in doubt. Give --date-order dmy, mdy or ymd"
        raise LayoutError(f"{table.name}: {problem}.", "date_order", ("dmy", "mdy", "ymd"))
    return [each.times(order, remark) if isinstance(each, _Fields) else each for each in parsed]


def time_cells(table: Table, column: int, date_column: int | None = None) -> pa.Array:
    """A column for `read_times`, joined to its dates where those stand apart."""
    if date_column is None:
        cells = table.cells[column]
        return cells if pa.types.is_timestamp(cells.type) else table.text(column)
    times = table.text(column)
    whole = pc.or_(pc.match_substring_regex(times, HAS_DATE), pc.is_in(pc.utf8_lower(times), NOTHING))
    return pc.if_else(whole, times, pc.binary_join_element_wise(date_cells(table, date_column), times, " "))


def date_cells(table: Table, column: int) -> pa.Array:
    return pc.replace_substring_regex(_spelled_dates(table, column), _CLOCK_PART, "")


def _spelled_dates(table: Table, column: int) -> pa.Array:
    """A spreadsheet's day numbers are written out, so that a time can follow them."""
    dates = table.text(column)
    if not len(dates) or not pc.all(pc.match_substring_regex(dates[:100], r"^(\d{5})?$")).as_py():
        return dates
    is_serial = pc.match_substring_regex(dates, r"^\d{5}$")
    days = pc.subtract(pc.if_else(is_serial, dates, "0").cast(pa.int32()), pa.scalar(_EXCEL_1970, pa.int32()))
    return pc.if_else(is_serial, days.cast(pa.date32()).cast(pa.string()), dates)


def _times(seconds: Array, offset: Array | int, absolute: Array | bool, blank: Array, readable: Array) -> Times:
    valid = readable & (seconds >= _EARLIEST) & (seconds < _LATEST)
    offset, absolute = np.broadcast_to(offset, valid.shape), np.broadcast_to(absolute, valid.shape)
    return Times(seconds if valid.all() else np.where(valid, seconds, _EARLIEST), offset, absolute, blank, valid)


def _iso_as_timestamps(cells: pa.Array) -> pa.Array:
    """Arrow is quicker at the commonest spelling: ISO 8601 to the minute or second, without an offset."""
    if pa.types.is_timestamp(cells.type) or pc.any(pc.starts_with(cells[:100], "00")).as_py():
        return cells
    lengths = pc.binary_length(cells)
    if not set(lengths.unique().to_pylist()) <= {0, len("2026-01-31T12:00"), len("2026-01-31T12:00:00")}:
        return cells
    blank = pc.equal(lengths, 0)
    try:
        return (pc.if_else(blank, None, cells) if blank.true_count else cells).cast(pa.timestamp("s"))
    except pa.ArrowInvalid:
        return cells


def _typed(cells: pa.Array) -> Times | None:
    """Timestamps, or plain numbers: Unix time in seconds down to nanoseconds, or a spreadsheet's days."""
    if pa.types.is_timestamp(cells.type):
        moments = cells.to_numpy(zero_copy_only=False).astype("datetime64[s]", copy=False)
        blank = np.isnat(moments)
        return _times(moments.view(np.int64), 0, cells.type.tz is not None, blank, ~blank)
    pattern = r"^(\d{5}|\d{9,10}|\d{13}|1\d{15}|1\d{18})([.,]\d+)?$"
    if not pc.any(pc.match_substring_regex(cells[:100], pattern)).as_py():
        return None
    numeric, blank = pc.match_substring_regex(cells, pattern), pc.is_in(pc.utf8_lower(cells), NOTHING)
    if 2 * numeric.true_count < len(cells) - blank.true_count:
        return None
    if pc.all(
        pc.match_substring_regex(cells.filter(numeric)[:100], r"^20[0-3]\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d$")
    ).as_py():
        return None  # 2026013117 is a date and an hour
    value = pc.replace_substring(pc.if_else(numeric, cells, "0"), ",", ".").cast(pa.float64()).to_numpy()
    per_second = 1000.0 ** np.searchsorted([1e11, 1e14, 1e17], value)
    seconds = np.where(value < 1e5, (value - _EXCEL_1970) * DAY, value / per_second)
    return _times(seconds.round().astype(np.int64), 0, value >= 1e5, blank.to_numpy(zero_copy_only=False), value > 0)


class _Fields:
    """The numbers in each cell, before it is known which is the day."""

    def __init__(self, cells: pa.Array) -> None:
        self.cells = cells
        _, offset_buffer, data_buffer = cells.buffers()
        offsets = np.frombuffer(offset_buffer, np.int32)[cells.offset : cells.offset + len(cells) + 1]
        data = np.frombuffer(data_buffer or b"\0", np.uint8)
        nines = masked(data_buffer.to_pybytes()) if data_buffer else b""
        shapes = pa.Array.from_buffers(
            pa.binary(), len(cells), [None, offset_buffer, pa.py_buffer(nines)], 0, cells.offset
        )
        encoded = shapes.dictionary_encode()
        codes = encoded.indices.to_numpy()
        facts = [shape_facts(shape.lower().decode("latin-1")) for shape in encoded.dictionary.to_pylist()]

        def spread(name: str) -> Array:
            by_shape = np.array([each.get(name, 0) for each in facts], dtype=np.int32)
            varies = by_shape.any() and np.ptp(by_shape)
            return np.asarray(by_shape[codes] if varies else by_shape[:1].sum(keepdims=True))

        self.value: dict[str, Array] = {}
        for name in DIGIT_FIELDS:
            start, length, value = offsets[:-1] + spread(f"{name}_at"), spread(f"{name}_digits"), spread(name)
            for place in range(length.max()):
                more = value * 10 + (data.take(start + place, mode="clip") - 48)
                value = more if place < length.min() else np.where(place < length, more, value)
            self.value[name] = np.broadcast_to(value, codes.shape).astype(np.int32, copy=False)
        names = ("order", "half", "sign", "zone_seconds", "absolute", "blank", "hour_digits", "short_year")
        self.fact = {name: np.broadcast_to(spread(name), codes.shape) for name in names}

    def times(self, settled: Order, remark: str = "") -> Times:
        a, b, c, hour, minute, second, zone_hour, zone_minute = (self.value[name] for name in DIGIT_FIELDS)
        order = np.where(self.fact["order"] >= Order.DOTTED, settled, self.fact["order"])
        year_first, month_first = order == Order.YMD, order == Order.MDY
        year = np.where(year_first, a, c) + 2000 * self.fact["short_year"]
        if (is_padded := (year > 1) & (year < 70) & (order > 0)).any():
            year, remark = year + 2000 * is_padded, "years such as 0014 were read as 2014"
        month, day = np.where(month_first, a, b), np.where(year_first, c, np.where(month_first, b, a))
        month_starts = (
            np.arange(f"{FIRST_YEAR - 1}-01", f"{LAST_YEAR + 1}-02", dtype="datetime64[M]").astype("M8[D]").astype(int)
        )
        months = np.clip((year - FIRST_YEAR + 1) * 12 + month - 1, 0, len(month_starts) - 2)
        days = month_starts[months] + day - 1
        half = self.fact["half"]
        readable = (order > 0) & (month >= 1) & (month <= 12) & (day >= 1) & (days < month_starts[months + 1])
        readable &= (minute < 60) & (second < 60) & (zone_hour < 15) & (zone_minute < 60)
        if half.any():
            readable &= (half == 0) | (hour <= 12)
            hour = np.where(half > 0, hour % 12 + 12 * (half - 1), hour)
        clock = hour * HOUR + minute * 60 + second
        offset = self.fact["zone_seconds"] + self.fact["sign"] * (zone_hour * HOUR + zone_minute * 60)
        absolute, blank = self.fact["absolute"] > 0, self.fact["blank"] > 0
        times = _times(days * DAY + (clock - offset), offset, absolute, blank, readable & (clock <= DAY))
        dates_alone = times.valid.any() and not self.fact["hour_digits"].any()
        named = settled.name.lower() if (self.fact["order"] >= Order.DOTTED).any() else ""
        return Times(times.seconds, offset, absolute, blank, times.valid, not dates_alone, clock == DAY, remark, named)


def _settle_order(table: Table, columns: Sequence[_Fields], usual_marks: str) -> tuple[Order, str]:
    """The order of the dates that do not show their own, and a remark if that was a judgement."""
    columns = [fields for fields in columns if (fields.fact["order"] >= Order.DOTTED).any()]
    day_first = month_first = False
    doubt = None
    for fields in columns:
        undecided, a, b = fields.fact["order"] >= Order.DOTTED, fields.value["a"], fields.value["b"]
        day_first |= bool((undecided & (a > 12) & (b <= 12)).any())
        month_first |= bool((undecided & (b > 12) & (a <= 12) & (b <= 31)).any())
        rows = np.flatnonzero((fields.fact["order"] == Order.OPEN) & (a != b))
        doubt = doubt or ((rows[0], fields.cells[rows[0]].as_py()) if len(rows) else None)
    order, remark = Order.MDY if month_first and not day_first else Order.DMY, ""
    if columns and all(each.fact["short_year"][each.fact["order"] >= Order.DOTTED].all() for each in columns):
        year_first, year_last = _span_days(columns, Order.YMD), _span_days(columns, order)
        if year_first < year_last and year_last > 360:
            return Order.YMD, "the dates were read as yy/mm/dd, which keeps them together (--date-order says otherwise)"
        if np.isfinite(year_first) and year_last <= 2 * year_first + 1 and day_first:
            remark = "the year of its dates was taken to come last; if it comes first, give --date-order ymd"
    if not (day_first or month_first) and (stated := _order_in(table.header)):
        return stated, remark
    first = next((cell for each in columns[:1] for cell in each.cells[:100].to_pylist() if cell), "")
    spelled = re.match(r"(?i)\d\d([./-])\d\d\1\d{4}(?!.*[ap]m)", first)
    if not day_first and not month_first and spelled and spelled[1] in usual_marks:
        if _span_days(columns, Order.MDY) < _span_days(columns, Order.DMY):
            return Order.MDY, "the dates were read month first, so that they follow one another (see --date-order)"
        return Order.DMY, remark
    if day_first == month_first and doubt is not None:
        raise LayoutError(
            f"{table.place(doubt[0])}: in '{shown(doubt[1])}', day and month cannot be told apart, "
            "nor does the rest of the column settle it. Give --date-order dmy or --date-order mdy"
            + (", or ymd if the year comes first." if columns[0].fact["short_year"].any() else "."),
            "date_order",
            ("dmy", "mdy"),
        )
    return order, remark


def _order_in(header: Sequence[str]) -> Order | None:
    """By a format such as `(JJ/MM/AAAA)`. Whatever the language calls days and years, its month is `mm` or `kk`."""
    formats = (
        re.match(r"(\w\w?)[-./](\w\w?)[-./](\w{4}|yy|aa)", each.lower()) for name in header for each in formats_in(name)
    )
    orders = {Order.MDY if found[1][0] in "mм" else Order.DMY for found in formats if found}
    return orders.pop() if len(orders) == 1 else None


def _span_days(columns: Sequence[_Fields], order: Order) -> float:
    """How long the dates run when read in an order; for ever, if many cannot be read so."""
    readings = [(each.times(order), each.fact["order"] >= Order.DOTTED) for each in columns]
    seconds = np.concatenate([times.seconds[times.valid & undecided] for times, undecided in readings])
    is_readable = len(seconds) > 0.9 * sum(undecided.sum() for _, undecided in readings)
    return float(np.ptp(seconds // DAY)) if is_readable else np.inf
