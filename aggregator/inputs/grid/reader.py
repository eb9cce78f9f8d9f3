"""From the files and flags that describe sites to one grid, in which nothing is quietly without effect."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo

import pandas as pd

from ...domain.fleet import sites_of
from ...domain.grid import Grid
from ...domain.history import History
from ...domain.prices import Prices
from ...domain.site import NO_LIMIT, Site, site_key
from ...domain.tariff import PeakCharge, Price, Tariff
from ...domain.timetable import Timetable
from ...errors import InputError, counted, listed, shown
from ..live.wiring import read_circuits
from ..parsing.ledger import Ledger
from ..parsing.reading import METER_ROLES, Reading, refuse_unused
from ..parsing.sources import SMALL_FILE_BYTES, Source, documents
from .charging import without_cars
from .described import Described, read_described
from .fees import read_fees
from .files import METER_IN_DOUBT, GridFiles, by_site
from .meters import net_load, read_meters
from .sites import SiteNames, read_charger_limits, read_sites
from .tariffs import read_tariff

ONLY_SITE = "site"
"""The name of the site of a fleet that names none."""


@dataclass(frozen=True, eq=False)
class Cars:
    """What is known of where the cars are."""

    history: History | None = None
    fleet: pd.DataFrame | None = None
    plugged_at: Sequence[str] | None = None
    """In a live run, the sites that the plugged-in cars name."""

    @property
    def sites(self) -> list[str]:
        named = [] if self.history is None else list(sites_of(self.history, self.fleet))
        if self.plugged_at is not None:
            named += [*self.plugged_at, *([] if self.fleet is None else self.fleet["site"])]
        return [name for name in dict.fromkeys(named) if name]


def read_grid(
    files: GridFiles,
    reading: Reading,
    zone: tzinfo,
    prices: Prices | None = None,
    cars: Cars | None = None,
    *,
    fee: float = 0.0,
    country: str | None = None,
) -> tuple[Grid, tuple[Ledger, ...]]:
    """`zone` is the fleet's clock. `fee` and `country` are the flags of those names."""
    job = _Job(files, reading.on_clock(zone), zone, cars or Cars(), read_described(files.site or {}))
    grid = job.sites()
    grid = job.with_tariffs(grid, prices, country).with_fee(fee)
    grid = job.with_meters(grid)
    if files.dimming is not None:
        limits = read_charger_limits(files.dimming, job.reading, zone, job.site, job.ledger("Dimming"))
        grid = grid.having(charger_limit=limits)
    if files.circuits is not None:
        if grid.circuits:
            raise InputError("Both --circuits and the [site] tables describe the wiring. Leave one out.")
        grid = grid.having(circuits={"": read_circuits(files.circuits, reading, job.ledger("Circuits"))})
    ledgers = tuple(job.ledgers.values())
    refuse_unused(reading, ledgers, METER_ROLES)
    return job.settled(grid).with_connection(files.connection_kw), ledgers


@dataclass(eq=False)
class _Job:
    files: GridFiles
    reading: Reading
    zone: tzinfo
    cars: Cars
    described: list[Described]
    names: SiteNames = field(default_factory=SiteNames)
    ledgers: dict[str, Ledger] = field(default_factory=dict)
    with_cars: list[str] = field(default_factory=list)
    """The sites whose meter file counted them."""

    def ledger(self, subject: str) -> Ledger:
        return self.ledgers.setdefault(subject, Ledger(subject))

    def sites(self) -> Grid:
        if self.files.sites is None:
            sites = (replace(each.site, name=self.names.of(each.site.name), zone=self.zone) for each in self.described)
            return Grid((*sites, Site(zone=self.zone)), "the [site] tables" if self.described else "")
        if self.described:
            raise InputError("Both --sites and the [site] tables list the sites. Leave one out.")
        return read_sites(self.files.sites, self.files, self.reading, self.zone, self.names, self.ledger("Sites"))

    def site(self, name: str, what: str) -> str:
        """The one that a file is for. It must be one that --sites or the cars know, if they know any."""
        known = self.names.all if self.files.lists_the_sites else self.cars.sites
        spelled = {site_key(each): each for each in reversed(known)}
        if not name and len(spelled) > 1:
            raise InputError(f"{what} names no site, and there are several: {listed(known)}. Give it as SITE=FILE.")
        is_whole_list = self.files.lists_the_sites or self.cars.plugged_at is None
        if name and known and is_whole_list and site_key(name) not in {*spelled, *map(site_key, self.cars.sites)}:
            raise InputError(f"{what} is for the site '{shown(name)}', but the sites are: {listed(known)}. Mend it.")
        return self.names.of(name or next(iter(known or self.names.all), ONLY_SITE))

    def with_tariffs(self, grid: Grid, prices: Prices | None, country: str | None) -> Grid:
        currency = prices.currency if prices else None
        stated: dict[str, tuple[Tariff, str]] = {}
        own_files = [(each.site.name, each.tariff) for each in self.described if each.tariff]
        for given, source in (*by_site(self.files.tariff), *own_files):
            for document in documents(source, self.ledger("Tariff"), self.reading.encoding, SMALL_FILE_BYTES):
                tariff, own = read_tariff(document, self.zone, currency, country)
                currency, self.ledger("Tariff").rows_read[document.name] = tariff.currency, 1
                for site in [self.site(name, document.name) for name in ([given] if given else own)] or [""]:
                    if site in stated:
                        raise InputError(
                            f"--tariff gives both {stated[site][1]} and {document.name} for "
                            f"{f'the site {shown(site)}' if site else 'all sites'}. Write them as one, or give each "
                            "as SITE=FILE."
                        )
                    stated[site] = tariff, document.name
        fees: tuple[Timetable, ...] = ()
        if self.files.fees is not None:
            fees = read_fees(self.files.fees, self.reading, self.zone, currency, self.ledger("Fees"))
        tariffs = {site: self._with_flags(tariff, name, fees, prices) for site, (tariff, name) in stated.items()}
        common = tariffs.pop("", None) or self._with_flags(Tariff(currency=currency), "", fees, prices)
        return grid.having(tariff=dict.fromkeys((*grid.sites, ""), common) | tariffs)

    def _with_flags(self, tariff: Tariff, file: str, fees: tuple[Timetable, ...], prices: Prices | None) -> Tariff:
        export, peaks = tariff.export, tariff.peaks
        if self.files.export_price is not None:
            if export is not None:
                raise InputError(f"{file} has an [export], and --export-price gives another. Leave one out.")
            export = Price.fixed(self.files.export_price)
        elif export is None and prices is None and not tariff.needs_prices:
            export = Price.fixed(0)
            self.ledger("Tariff").note(f"{file} has no [export], so without --prices what is fed in earns nothing.")
        if self.files.peak_price:
            if peaks:
                self.ledger("Tariff").note(f"--peak-price was added to the peak charges of {file}.")
            peaks = (*peaks, PeakCharge(self.files.peak_price, name="--peak-price" if peaks else "peak"))
        return replace(tariff, fees_per_kwh=(*tariff.fees_per_kwh, *fees), export=export, peaks=peaks)

    def with_meters(self, grid: Grid) -> Grid:
        metered = self._loads(by_site(self.files.meter), "Meter")
        if twice := metered.keys() & {site.name for site in grid.connections if site.load}:
            raise InputError(f"Both --sites and --meter give the load of {listed(sorted(twice))}. Leave one out.")
        if self.files.meter_includes_cars and not metered:
            raise InputError("--meter-includes-cars is about the files of --meter. Give one, or leave it out.")
        if metered and self.files.meter_includes_cars is None and self.cars.history is not None:
            raise InputError(METER_IN_DOUBT)
        self.with_cars += metered if self.files.meter_includes_cars else ()
        for each in self.described:
            if each.meter_file and each.site.name in metered:
                raise InputError(
                    f"Both --meter and its [site] table give the load of '{shown(each.site.name)}'. Leave one out."
                )
            if each.meter_file:
                metered |= self._loads([(each.site.name, each.meter_file)], "Meter")
                self.with_cars += [each.site.name] * each.meter_includes_cars
        forecasts = self._loads(by_site(self.files.site_load_forecast), "Load forecast")
        return grid.having(load=metered, load_forecast=forecasts)

    def _loads(self, sources: Iterable[tuple[str, Source]], subject: str) -> dict[str, Timetable]:
        parts = []
        for given, source in sources:
            for flows in read_meters(source, self.reading, self.ledger(subject)):
                parts.append(flows.assign(site=flows["site"].map(self._sites_in(flows, given))))
        groups = pd.concat(parts, ignore_index=True).groupby("site", sort=False) if parts else ()
        return {site: net_load(flows, site, self.zone, self.ledger(subject)) for site, flows in groups}

    def _sites_in(self, flows: pd.DataFrame, given: str) -> Mapping[str, str]:
        """A grid company's own name for the one site in its file need not be the fleet's."""
        written, file = list(flows["site"].unique()), flows["file"].iloc[0]
        if given and len(written) > 1:
            raise InputError(f"{file} has several sites: {listed(written)}. Give it without {shown(given)}=.")
        known = {site_key(name) for name in (*self.names.all, *self.cars.sites)}
        if len(written) == 1 and (given or (len(known) == 1 and site_key(written[0]) not in known)):
            return {written[0]: self.site(given, file)}
        return {name: self.site(name, file) for name in written}

    def settled(self, grid: Grid) -> Grid:
        """Each site that has a meter of its own is listed, and each limit is checked for cars."""
        named, tariffs = self.cars.sites, [site.tariff for site in grid.connections]
        is_limited = self.files.export_limit_kw is not None or self.files.connection_kw is not None
        is_by_meter = is_limited or any(each.peaks for each in tariffs)
        if not self.files.lists_the_sites and (self.names.all or is_by_meter):
            for name in named or self.names.all or [ONLY_SITE]:
                self.names.of(name)
        sites, limits = self.names.all, {site.name: site.export_limit for site in grid.connections}
        usual = NO_LIMIT if self.files.export_limit_kw is None else Timetable.constant(self.files.export_limit_kw)
        grid = grid.having(export_limit={name: usual for name in sites if limits.get(name, NO_LIMIT) is NO_LIMIT})
        grid = replace(grid, home=sites[0] if len(sites) == 1 and not named else "")
        if self.cars.history is not None and self.cars.plugged_at is None:
            self._require_cars(grid)
        if self.names.respelled:
            next(iter(self.ledgers.values()), Ledger("Sites")).note(self.names.remark())
        if self.with_cars:
            if self.cars.history is None or self.cars.history.kind != "sessions":
                raise InputError(
                    "A meter that counted the cars needs their sessions taken off. Give them as --history."
                )
            grid = without_cars(grid, self.with_cars, self.cars.history, self.cars.fleet, self.ledger("Meter"))
        return grid

    def _require_cars(self, grid: Grid) -> None:
        named = set(grid.spelled(self.cars.sites))
        idle = [] if grid.home else [site for site in grid.sites if site not in named]
        ledger = next(iter(self.ledgers.values()), Ledger("Sites"))
        if idle and not named and not any(each.sockets for each in grid.circuits.values()):
            raise InputError(
                f"No car names its site, so nothing that is stated of {listed(idle)} would hold. Add a column site to "
                "the history or the fleet table. For one limit on all cars, give --site-limit-kw."
            )
        if idle and named:
            ledger.note(f"No car is at {counted(len(idle), 'site')}, whose limits therefore hold none: {listed(idle)}.")
        elif grid.home and self.files.sites is not None:
            ledger.note(f"No car names its site, so all were taken to be at '{shown(grid.home)}'.")
