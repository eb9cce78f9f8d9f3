"""What the words of a column's name mean, in the languages in which exports come.

A name is cut into known words, so `Ladebeginn`, `Date de début` and `充电开始时间` all speak of a start. Readers
ask for ideas, not for names; a new language needs only its words here.
"""

from __future__ import annotations

import re
from functools import lru_cache

from .headers import formats_in, key, without_form, words

UNKNOWN = "unknown"
"""The idea of a word that is not here."""

_WORDS = {
    "start": """start started gestart gestartet iniciada demarree starts starting begin beginning beginn anfang anfangs
        from von debut inicio inici inizio
        desde
        demarrage van fra fran od alku aloitus algus poczatek rozpoczecia zacatek kezdete baslangic начало начала
        ab 开始 開始 起始 시작""",
    "end": """end ended ends ending stop stopp stopped gestopt gestoppt beendet finalizada terminee finish finished done
        completed complete until till to ende bis
        fin final fine fim hasta eind einde tot slut slutt til loppu lopetus lopp koniec zakonczenia konec vege bitis
        out конец окончание окончания 结束 結束 終了 종료""",
    "arrive": "arrival arrive arrived ankunft arrivee llegada aankomst ankomst created",
    "leave": "departure depart departed leave abfahrt salida vertrek avreise",
    "plug": """plugged plugin tilkoblet tilsluttet connect connected connection parking parked stay dwell eingesteckt
        branchement conexion angesteckt connexion aangesloten ansluten inkopplad connessione ligacao""",
    "plug end": """unplug unplugged frakoblet plugout disconnect disconnected disconnection ausgesteckt debranchement
        desconexion abgesteckt deconnexion
        losgekoppeld urkopplad disconnessione""",
    "time plug": "standzeit steckzeit parkdauer",
    "plug port": "plug",
    "charge": """charge charged charging lade laden ladung lading ladd laddning recharge recarga carga carrega
        ricarica carregamento laad laddad lataus ladowania зарядки 充电 充電 충전""",
    "stated": """stated estimated requested request planned expected scheduled desired target needed forecast
        predicted pred reserved reservation booked booking geplant geplante
        prevu prevue prognose""",
    "logged": """updated update modified published publication retrieved fetched payment paid invoice billing
        lastchanged settled""",
    "time": """time times timestamp datetime date stamp ts dt day utc gmt local zeit uhrzeit zeitpunkt
        zeitstempel messzeitpunkt horodate horodatage datum heure
        fecha hora data ora tijd tid klokkeslett klockslag tidspunkt tidpunkt tarih dato aika aeg czas cas время дата
        时间 時間 时刻 時刻 日期 日時 시간 시각 일시 일자""",
    "time duration": """duration elapsed dauer duree duracion duracao durada durata duur varighet varighed kesto
        trwania длительность 时长 hours hrs minutes mins min seconds secs sec hh mm ss""",
    "period": """hour hr he period periode periodo perioda interval slot block mtu stunde uur timme tunti godzina
        godz quarter cuarto quarto viertelstunde kwartier kvarter hodina saat oreb час 时段 時刻コード""",
    "zone": "zone timezone tz zeitzone offset",
    "energy": """energy energie energia energi kwh wh mwh consumption consumed consum consumo consommation verbrauch
        verbruik forbruk forbrug forbrukning kulutus menge electricity энергия 电量 電量 電力量 전력량
        사용량 량 量 度""",
    "amount": "demand usage volume quantity",
    "delivered": "delivered supplied dispensed transferred geladene geladen geleverd delivree entregada erogata",
    "delivered added": "added",
    "drawn": "used drawn",
    "total": "total totale totaal gesamt sum 总",
    "meter": "meter register zahler zahlerstand zaehler zaehlerstand compteur contador meterstand",
    "vehicle": """vehicle car ev vin van bus truck plate licence license registration fahrzeug kennzeichen auto
        vehicule immatriculation vehiculo matricula veicolo targa veiculo voertuig kenteken bil fordon ajoneuvo pojazd
        vozidlo автомобиль 车辆 车牌 車両 차량""",
    "user": """user username driver customer member employee client account person owner subscriber resident tenant
        participant startedby authorizedby authorisedby email
        nutzer benutzer fahrer kunde kunden mitarbeiter utilisateur conducteur abonne usuario usuari
        conductor cliente utente utilizador gebruiker klant bestuurder bruker bruger anvandare kund kayttaja
        uzytkownik uzivatel пользователь 用户 用戶 客户 会员 会員 利用者 사용자 회원 고객""",
    "card": """card badge rfid token idtag tagid fob chip emaid evcoid contract auth authentication authorization
        karte karten carte tarjeta targeta tessera cartao pas kaart kort brikke kortti karta карта 卡 카드""",
    "charger": """charger station chargepoint point post pile evse cp box wallbox pole loadpoint saule punkt borne pdc
        punto estacion cargador colonnina stazione posto paal punt lader stasjon laddare laturi stacja ladowarka
        станция 桩 站 终端 充電器 충전기 충전소""",
    "port": """port connector socket outlet gun side bay stall anschluss stecker steckdose connecteur prise conector
        toma tomada connettore presa aansluiting uttak uttag udtag sida zlacze konektor 枪""",
    "place": "operator provider org organisation organization",
    "place site": """site location depot garage standort betriebshof emplacement ubicacion sede locatie sted lokasjon
        anlegg lokation sijainti lokalizacja""",
    "id": """id uid uuid guid identifier identification number n no nr num code ref key hash serial name label alias
        kennung nummer identifiant numero nom nombre nome naam navn namn номер 号
        编号 编码 名称 名 番号 번호 명 아이디""",
    "attribute": """type typ tipo model make brand class category group status state mode method reason cause count
        zip postal postcode city country address company soc percent min minimum average
        avg mean peak idle solar green saved savings odometer mileage age year level 类型 状态 구분 타입""",
    "attribute highest": "max maximum maximal maximale maxima massima maks",
    "attribute battery": """battery capacity batterie akku kapazitat capacite bateria capacidad batteria capacita accu
        capaciteit batteri kapasitet kapacitet""",
    "attribute power": "power leistung puissance potencia potenza vermogen effekt teho moc",
    "attribute limit": "limit limite limiet grense contracted contratada souscrite",
    "price": """price prices preis precio prix pris prijs prezzo preco cena ceny hind hinta pret fiyat цена 价格 电价
        価格 プライス 가격 lmp lbmp mcp smp rrp spp ptf""",
    "money": "cost costs fee fees tariff rate kosten cout coste per eur usd gbp yuan 费 金额 요금 금액",
    "dayahead": "dayahead ahead spot elspot da dam",
    "othermarket": "intraday imbalance balancing realtime",
    "fuel": "gas co2 carbon coal oil brent ttf eua",
    "value": "value values wert messwert valor valeur valore verdi",
    "": """tag at on of in the de du des la le del di en el der sur session sessions transaction event order vorgang
        vorgangs delivery valid market marginal trading transacao attributes properties fields oid op sessie sesion
        sessione transaccion transactie transaktion transazione 订单""",
}
_IDEAS: dict[str, frozenset[str]] = {}
for _ideas, _listed in _WORDS.items():
    for _word in map(key, _listed.split()):
        _IDEAS[_word] = _IDEAS.get(_word, frozenset()) | frozenset(_ideas.split())
# Words that two languages share mean what they usually do in a header.
_IDEAS |= {"van": frozenset({"start"}), "min": frozenset({"time", "duration"}), "l": frozenset(), "d": frozenset()}
_SHORT_PARTS = set("id nr ev cp at ts dt tz hh mm ss wh in on".split())  # others would spell too much
_LONGEST = max(map(len, _IDEAS))

# What a meter measures. These are sought within words too, since compounds such as `Überschusseinspeisung` abound.
_FLOWS = {
    "other": r"""reactiv reaktiv blind k?varh?\b induct indukt capacit[ia][vf] kapazitiv apparent schein voltage spann
        temperat co2 \bgas eigenver eigendeck self.?cons autocons direkt directly batter gemeinschaft restnetz ersatz
        \b[3-8].([5789]|29).\d\b \b\d\d.7.0\b""",
    "export": r"""export einspeis eingespeist rucklief ruckspeis uberschuss inje[ck] teruglever invoed feed fed.in
        discharg received to.grid vertid exceden immess immission inmat innmat oddan dodavk myynti returned \bas.k?wh
        minus.a\b \b2.([5789]|29).\d\b""",
    "import": r"""import bezug bezogen entnahme afname from.grid purchased soutir prelev uttag uttak pobran pobor odber
        \bae.k?wh plus.a\b \b1.([5789]|29).\d\b""",
    "net": r"\bnet\b \bnetto saldo grid.power netzleistung",
    "supply": "lieferung abgabe",  # export beside import; alone, as often what the grid supplies
    "generation": r"""gener[ai]t generac produ[ck][ct]i[oe] produksj produz produced erzeug opwek solar \bpv\b tuotanto
        tootmi \be18\b""",
    "consumption": r"""consum consom verbrauch verbruik forbru kulutus zuzycie spotreb usage demand (?<!up)(?<!down)load
        last\b levering delivered tarbimi \be17\b""",
}


def flow_of(text: str) -> str | None:
    """Import or export across a meter, or their net; generation or consumption behind it; or some other quantity."""
    signed = re.sub(r"(?<!\w)(?:([+-]) ?A|A([+-]))(?!\w)", lambda a: " plus a " if "+" in a[0] else " minus a ", text)
    spelled = " ".join(words(signed))
    return next((flow for flow, stems in _FLOWS.items() if re.search("|".join(stems.split()), spelled)), None)


@lru_cache(maxsize=4096)
def ideas(name: str) -> frozenset[str]:
    """A format speaks of a time. That of a `clock` alone, as `hh:mm`, may as well be a length's."""
    if (plain := without_form(name)) != name[:200]:
        is_clock = any(":" in each and not re.search(r"[-./]", each) for each in formats_in(name))
        said = ideas(plain)
        if is_clock and "time" in said and said & {"plug", "charge"} and not said & {"start", "end", "arrive", "leave"}:
            return said | {"duration"}
        return said | ({"time", "clock"} if is_clock else {"time"})
    whole = _cut(key(name))
    if whole is not None and (key(name) in _IDEAS or not all(word in _IDEAS for word in words(name))):
        return whole
    parts = [_cut(word) for word in words(name) if not word.isdigit()]
    return frozenset().union(*({UNKNOWN} if part is None else part for part in parts))


def ideas_besides(name: str, *aside: str) -> frozenset[str]:
    return ideas(" ".join(word for word in words(name) if word not in aside))


def _cut(word: str) -> frozenset[str] | None:
    """The ideas of the fewest known words that spell this one."""
    if word in _IDEAS:
        return _IDEAS[word]
    best: dict[int, list[str]] = {0: []}
    for stop in range(1, len(word) + 1):
        ways = [
            [*best[at], piece]
            for at in range(max(stop - _LONGEST, 0), stop)
            if at in best
            and (piece := word[at:stop]) in _IDEAS
            and (len(piece) > 2 or piece in _SHORT_PARTS or not piece.isascii())
        ]
        if ways:
            best[stop] = min(ways, key=len)
    return frozenset().union(*(_IDEAS[piece] for piece in best[len(word)])) if len(word) in best else None
