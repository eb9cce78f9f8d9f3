"""What a column can be for: the one table of roles, and the one matcher that every reader asks.

A column has a role by one of its usual names, or by what the vocabulary says that its words mean. Usual names are in
lower case, without spaces, punctuation, accents, unit or format, and the likelier come first.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from .headers import KWH_PER_UNIT, key, matches, unit_of, without_form, words
from .vocabulary import UNKNOWN, flow_of, ideas, ideas_besides


class Role(NamedTuple):
    names: str
    means: Callable[[str], bool] = lambda _: False


def _says(*needed: str, never: str = "", only: str | None = None) -> Callable[[str], bool]:
    """An idea of each of the `needed` lists; and none of `never`, or no others than `only`."""
    groups, barred = [set(each.split()) for each in needed], set(never.split())
    allowed = None if only is None else set(only.split()).union(*groups)

    def means(name: str) -> bool:
        said = ideas(name)
        return all(said & each for each in groups) and not said & barred and (allowed is None or said <= allowed)

    return means


def _has(listed: str) -> Callable[[str], bool]:
    """One of these very words."""
    wanted = set(listed.split())
    return lambda name: not wanted.isdisjoint(words(name))


def _spells(stems: str) -> Callable[[str], bool]:
    """One of these patterns, also within a compound."""
    pattern = re.compile("|".join(stems.split()))
    return lambda name: pattern.search(key(name)) is not None


def _names_a(things: str, also: str = "") -> Callable[[str], bool]:
    """An unknown word may stand beside it only if the name says that it is an identifier."""

    def means(name: str) -> bool:
        said = ideas(name)
        rest = said - {*things.split(), *also.split(), "id", "charge", "start", "plug"}
        if "card" in said and "card" in things:
            rest -= {"logged"}  # a payment card
        return bool(said & set(things.split())) and (not rest or (rest == {UNKNOWN} and "id" in said))

    return means


def _lasts(name: str) -> bool:
    said = ideas(name)
    is_length = said & {"duration", "clock"} or ("time" in said and said & {"plug", "charge", "total"})
    return bool(is_length) and not said & {*_NO_TIME.split(), "start", "end", "arrive", "leave"}


def _is_idle(name: str) -> bool:
    rest = ideas_besides(without_form(name), "idle", "h", "m", "s")
    return "idle" in words(name) and rest <= {"time", "duration", "period", "total", "plug"}


def _is_energy(name: str) -> bool:
    said, has_unit = ideas(name), unit_of(name) in KWH_PER_UNIT
    # Beside kWh, "power" is a slip for energy, and "from the grid" is no start.
    against = (
        ideas(re.sub(r"(?i)power|leistung|puissance|potencia|potenza|vermogen|effekt|from(?=.*grid)", "", name))
        if has_unit
        else said
    )
    is_meant = "energy" in said or ("amount" in said and UNKNOWN not in said)
    is_rate = re.search(r"(?i)wh ?/|[€$£] ?/", name) is not None
    is_other = against & {"stated", "start", "end", "attribute", "money", "price", "time", "id"}
    return is_meant and not is_other and not is_rate and (has_unit or UNKNOWN not in said)


def _rated(units: str, needed: str, beside: str = "", aside: str = "") -> Callable[[str], bool]:
    """In one of the units, and with no word that is not the `needed` idea, one `beside` it, or a word `aside`."""

    def means(name: str) -> bool:
        said = [ideas(word) for word in words(name) if word not in (*units.split(), *aside.split())]
        are_apt = all(not each or (UNKNOWN not in each and each & {needed, *beside.split()}) for each in said)
        return unit_of(name) in units.split() and are_apt and any(needed in each for each in said)

    return means


def _site_quantity(quantity: str) -> Callable[[str], bool]:
    """A `limit`, an `export` limit, a `load`, or a `power` whose name does not say which of them it is."""

    def means(name: str) -> bool:
        said, flow = set(words(name)), flow_of(name)
        if said & {"a", "amp", "amps", "ampere", "amperes", "current"}:
            return False
        if (
            ideas(name) & {"limit", "highest"}
            or said & {"capacity", "connection"}
            or re.search("grenz|anschluss", key(name))
        ):
            return quantity == ("export" if flow == "export" else "limit")
        if said & {"building", "load"} and flow != "export":
            return quantity == "load"
        if flow:
            return quantity == "load" and flow in ("import", "net", "consumption")
        if said & {"available", "allowed"}:
            return quantity == "limit"
        return quantity == "power" and bool(said & {"grid", "leistung", "power", "kw"})

    return means


_NO_TIME = "stated logged zone meter energy attribute money price id"
_NO_MOMENT = f"{_NO_TIME} duration"
_STARTS = """plugin plugintime pluggedin pluggedinat startplugin connectedat start starttime startdatetime
    starttimestamp started startedat startzeit begin beginn from sessionstart transactionstart arrival
    arrivaltime created"""
_ENDS = """plugout plugouttime pluggedout unplug unplugged unpluggedat unplugtime endplugout disconnecttime
    disconnectiontime disconnected disconnectedat end endtime enddatetime endtimestamp ended endedat stop stoptime
    stopdatetime stoptimestamp finished endzeit ende to sessionend transactionstop departure departuretime"""

PART = re.compile(
    r"\b((off ?|on ?|mid ?)?peak|shoulder|standard|normal|day|night|high|low|[hn]t|h[pc]|[tplf] ?[1-6]|pleines|creuses|"
    r"(hoch|nieder)tarif|dag|nacht|piek|dal|normaal|hoog|laag|punta|llano|valle|"
    r"[12] (8|9|29) [1-4](?! (8|9|29) ))\b|[尖峰平谷]"
)
"""Among a name's words, those that make it one tariff's or one line's part of a whole."""
_HOURS = "hour hours stunde stunden timer"

ROLES: Mapping[str, Role] = {
    # Who and where
    "vehicle": Role(
        """vehicle vehicleid vehiclename car carid ev evid vin fahrzeug licenseplate licenceplate user userid driver
        driverid customer customerid cdrtokencontractid contractid cdrtokenuid authid idtag ocppidtag idtoken rfid
        identifier kennung""",
        _names_a("vehicle user card"),
    ),
    "id": Role("id"),
    "name": Role("name"),
    "model": Role("model modelo modell modele modello"),
    "charger": Role(
        """charger chargerid chargepoint chargepointid cpid chargeboxid chargingpoint loadpoint ladepunkt station
        stationid stationname evse evseid cdrlocationevseid cdrlocationevseuid""",
        _names_a("charger", also="place vehicle"),
    ),
    "charge_point": Role(
        "chargepoint chargepointid chargeboxid charger chargerid station stationid",
        lambda name: _says("charger", only="id charge")(name) and "evse" not in words(name),
    ),
    "evse": Role("evse evseid evsenumber"),
    "port": Role("", lambda name: "port" in ideas(name) and _names_a("port charger", also="place vehicle")(name)),
    "connector": Role("connector connectorid connectornumber"),
    "site": Role(
        """site sitename siteid depot depotname depotid location locationname locationid garage garageid standort
        cdrlocationid""",
        lambda name: _says("site", only="id place charge")(re.sub(r"(?i)^home", "", name)),
    ),
    "parking_space": Role(
        "",
        _spells(
            "^((parking|park)(space|spot|bay|place)|space|stellplatz|parkplatz|parkeerplaats|车位)(id|n[or]|number|号)?$"
        ),
    ),
    "building": Role("building"),
    "transaction": Role("transaction transactionid txid"),
    "session": Role(
        "transactionpk session sessionid vorgang vorgangsid ladevorgang ladevorgangid transaktion transaktionsid"
    ),
    # When
    "start": Role(_STARTS, _says("start arrive plug", never=f"{_NO_MOMENT} end leave")),
    "end": Role(_ENDS, _says("end leave", never=f"{_NO_MOMENT} start")),
    "date": Role("date", lambda name: not ideas(name) & {*_NO_MOMENT.split(), "start", "end", "arrive", "leave"}),
    "duration": Role("", _lasts),
    "idle": Role("", _is_idle),
    "stated_end": Role("", _says("stated", "end leave", never="attribute energy charge")),
    "trip_start": Role(
        "departure departuretime depart departed tripstart", _says("start leave", never=f"{_NO_MOMENT} end")
    ),
    "trip_end": Role(
        "arrival arrivaltime arrive arrived return returntime tripend", _says("end arrive", never=f"{_NO_MOMENT} start")
    ),
    "plugged_at": Role("pluggedat pluggedin pluggedinat plugin plugintime arrival arrived start starttime since"),
    "ready_by": Role("readyby readybytime"),
    "departure": Role(
        "departure departuretime departs leaves leaving plugout plugouttime end deadline",
        _says("leave", only="stated time clock"),
    ),
    "period_start": Role("start", _says("start", only="time period")),
    "period_end": Role("end", _says("end", only="time period")),
    "timezone": Role("timezone tz zeitzone zeitzonevon"),
    "event": Role(
        """event eventtype eventname action messagetype message ereignis gebeurtenis aktion evenement evento
        type typ status state"""
    ),
    "year": Role("year yyyy jahr annee ano anno jaar rok 年"),
    "month": Role("month mm monat mois mes mese maand miesiac 月"),
    "day": Role("day dd tag jour dia giorno dag dzien 日"),
    "hour": Role("hour hh stunde"),
    "minute": Role("minute min"),
    # When a row of a timetable holds
    "weekdays": Role(
        "", _has("weekday weekdays day days dow wochentag wochentage tag tage dag dage dager ukedag ugedag")
    ),
    "season": Role("", _has("month months season seasons quarter monat monate saison quartal maned maneder sesong")),
    "hours": Role("", _has(_HOURS)),
    "time_of_day": Role(
        "",
        _has(f"""{_HOURS} time times timestamp datetime period window band slot interval uhrzeit zeit zeitraum
            zeitfenster zeitstempel tid"""),
    ),
    "validity": Role("", _has("date dates datum dato validity gultig")),
    # How much
    "energy": Role(
        """energy kwh wh energysession sessionenergy kwhdelivered energydelivered deliveredenergy totalenergy totalkwh
        chargedenergy energycharged charged energie geladeneenergie elkwh consumedenergy""",
        _is_energy,
    ),
    "meter_start": Role("startvalue meterstart", _says("start", "meter energy", never="attribute time money")),
    "meter_end": Role("stopvalue meterstop meterend", _says("end", "meter energy", never="attribute time money")),
    "meter_reading": Role("metervalue reading value", _says("meter", never="attribute time money id")),
    "register": Role("", _spells("stand(?!ard|by) register reading index cumul kumul total")),
    "distance": Role("distance tripdistance km miles tripmiles kilometres kilometers strecke"),
    "need": Role(
        """need needed energyneeded energystillneeded remaining energyremaining remainingenergy energyneed neededenergy
        energy kwh bedarf energiebedarf"""
    ),
    "drawn": Role("drawn energydrawn charged energycharged delivered energydelivered"),
    "at_once": Role("atoncekwh atonce"),
    "priority": Role("priority"),
    "level": Role("levelkwh levelwh"),
    "power": Role("powerkw power powermw"),
    "unit": Role("energyunit unit priceunit einheit unite unidad eenheid enhet enhed"),
    # What a car and its charger can do
    "rating": Role(
        "maxkw maxpower maxchargingpower rating ratedpower powerrating",
        _rated("kw w", "highest", "power charge charger", aside="ac"),
    ),
    "drawn_power": Role(
        "chargingpower chargepower chargerpower power ladeleistung kw activepower currentpower",
        _rated("kw w", "power", "charge charger"),
    ),
    "charger_power": Role("", _rated("kw w", "charger")),
    "discharge_power": Role("dischargekw dischargew maxdischargekw"),
    "v2g": Role("discharge dischargepower dischargingpower maxdischarge v2g v2gpower"),
    "offered_power": Role("offered offeredkw poweroffered offeredpower"),
    "least_current": Role("minamps mincurrent mina"),
    "efficiency": Role(
        """efficiency efficiencypercent chargingefficiency chargingefficiencypercent eta etapercent wirkungsgrad
        wirkungsgradpercent"""
    ),
    "floor": Role("minkwh minenergy mincharge floor"),
    "battery": Role(
        "maxkwh maxenergy maxcharge batterycapacity battery batterysize capacity kapazitat",
        _rated("kwh wh", "battery", aside="usable net netto nutzbare size"),
    ),
    "initial_charge": Role("initialkwh initial initialcharge initialenergy"),
    "consumption": Role("kwhperkm consumption consumptionper consumption100km consumption100 verbrauch100"),
    "control": Role("control"),
    # Wiring and sites
    "phases": Role("phases numberphases numberofphases numphases phasecount"),
    "phase": Role("phase"),
    "lines": Role("lines line wiring phaserotation phasemapping gridphase"),
    "current_type": Role("currenttype powertype acdc chargertype"),
    "circuit": Role("circuit"),
    "parent": Role("parent within behind parentcircuit"),
    "circuit_kw": Role("limitkw limitw maxkw kw"),
    "circuit_amps": Role("limitamps limita amps amperes maxamps fuse fusea fuseamps"),
    "import_limit": Role("limit importlimit", _site_quantity("limit")),
    "site_power": Role("", _site_quantity("power")),
    "export_limit": Role("exportlimit", _site_quantity("export")),
    "load": Role("load", _site_quantity("load")),
    # Prices
    "area": Role("area zone biddingzone pricearea pricezone deliveryarea mapcode bzn"),
    "resolution": Role("resolution resolutionminutes intervalminutes interval step stepminutes"),
    "position": Role("position period"),
    "auction": Role("sequence"),
    "price": Role("", lambda name: "price" in ideas(name) or _spells("price preis precio prix pris prijs")(name)),
    "price_unit": Role("", _spells("^(price|meta.*)?(currency|units?|uom|einheit)$")),
    "fee": Role("", _spells("fee tarif entgelt nettleie energiledd avgift peaje")),
    "cost": Role("", _spells("rate charge cost value")),
    "imbalance": Role("", _spells("imbalance rebap onbalans ubalance ausgleichsenergie")),
    "short": Role("", _has("short shortage deficit negative unterdeckt afnemen")),
    "long": Role("", _has("long surplus positive uberdeckt invoeden")),
    "beside_imbalance": Role(
        "", _has("scarcity incentive neutrality volume total da spot dayahead ahead period area zone unit time")
    ),
}


def usual_columns(header: Sequence[str], *roles: str) -> list[int]:
    """Those that go by a usual name of any of the roles, the likeliest first."""
    return matches(header, (name for role in roles for name in ROLES[role].names.split()))


def means(name: str, *roles: str) -> bool:
    """Whatever the usual names are."""
    return bool(name) and any(ROLES[role].means(name) for role in roles)


def meant_columns(header: Sequence[str], *roles: str) -> list[int]:
    """Those whose words mean any of the roles, and first those whose every word is known."""
    meant = (at for at, name in enumerate(header) if means(name, *roles))
    return sorted(meant, key=lambda at: UNKNOWN in ideas(header[at]))


def columns_for(header: Sequence[str], *roles: str) -> list[int]:
    return list(dict.fromkeys([*usual_columns(header, *roles), *meant_columns(header, *roles)]))


def column_for(header: Sequence[str], *roles: str) -> int | None:
    return next(iter(columns_for(header, *roles)), None)


def assign(header: Sequence[str], wanted: Mapping[str, str], vehicle: str | None = None) -> dict[str, int]:
    """A column of its own for each of `wanted`, whose values list the roles that would do. Every usual name is served
    before any meaning is, so that a guess never takes the column of a sure match. `vehicle` is the name
    that the user gave for that column, which need not be in this table.
    """
    free, found = list(header), dict[str, int]()
    if vehicle and "vehicle" in wanted and (named := matches(header, [key(vehicle)])):
        found["vehicle"], free[named[0]] = named[0], ""
    for candidates in (usual_columns, meant_columns):
        for name, roles in wanted.items():
            if name not in found and (columns := candidates(free, *roles.split())):
                found[name], free[columns[0]] = columns[0], ""
    return found
