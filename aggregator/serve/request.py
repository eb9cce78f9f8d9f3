"""The options of `evagg serve`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from ..api.control_options import Operating
from ..errors import InputError
from ..fetching.services import SERVICES
from ..inputs import Sources
from ..inputs.grid.files import METER_IN_DOUBT
from ..inputs.grid.sources import Address, address_of, is_reference
from ..options import not_taken, option
from ..settings import Market


@dataclass(frozen=True, kw_only=True)
class ServeRequest(Operating, Market):
    database: str | None = option(None, "FILE", "Where all is kept. It is made at the first start.")
    host: str = option("127.0.0.1", "ADDRESS", "To listen on. 0.0.0.0 is every network.")
    port: int = option(8180, "N", "For chargers, pages and the API. 0 takes a free one.", between=(0, 65535))
    tls_cert: str | None = option(None, "FILE", "Serve https and wss, with this certificate chain in PEM.")
    tls_key: str | None = option(None, "FILE", "Its private key, unless that file holds it.")
    behind_proxy: bool = option(False, None, "Only a reverse proxy reaches the server, and it adds TLS.")
    private_network: bool = option(False, None, "Only your chargers and staff reach the server, so it needs no TLS.")
    public_url: str | None = option(None, "URL", "How drivers reach the server, for their links.")
    upstream: str | None = option(None, "URL", "Stand between the chargers and this central system.")
    accept_any_charger: bool = option(False, None, "On a trusted network: let chargers in that were never added.")
    charger_kw: float = option(22.0, "KW", "The rating of each socket of such a charger.", between=(1, 2000))
    accept_any_card: bool = option(False, None, "Let a new card charge without the operator's consent.")
    cards: str | None = option(None, "FILE", "The only cards that may charge, one on each line.")
    observe: bool = option(False, None, "Record, and show what would be done. Send no profile.")
    hand_back: bool = option(False, None, "Clear our profiles from every charger as it connects, and stop.")
    backup: str | None = option(None, "FILE", "Copy the database to this new file, also while it is served, and stop.")
    demo: bool = option(False, None, "Run a synthetic car park on a fast clock. It needs no other flag.")
    source: str | None = option(None, "NAME", "Keep --prices current, for --zone, from this.", choices=tuple(SERVICES))
    url: str | None = option(None, "URL", "In place of that service's scheme and host, for a mirror or a test.")
    bids: str | None = option(None, "DIR", "Under --contract bid, for each day's folder. Default: beside the database.")
    purchase: Sources | None = option(
        None, "FILE", "What was bought, with {day} for each day's date. Default: what was bid.", repeats=True
    )
    explain: str | None = option(None, "TIME", "Take the decisions of that moment again, say why, and stop.")
    check: bool = option(False, None, "Say what the configuration means, read each source once, and stop.")
    notify: str | Sequence[str] | None = option(
        None, "URL", "Send alerts to this Apprise address, or those in env:NAME or file:PATH.", repeats=True
    )
    publish: str | None = option(None, "URL", "Publish each site's state to mqtt://[USER@]HOST[/PREFIX].")
    publish_password: str | None = option(None, "WHERE", "That user's password, as env:NAME or file:PATH.")
    lease_minutes: int = option(
        10,
        "N",
        "If the server stops, cars charge at a fallback current so long after a decision was due.",
        between=(2, 1440),
    )
    dimming: Sources | None = not_taken(None)
    ocpp: str | None = not_taken(None)
    fallback_amps: float | None = not_taken(None)
    v2g: bool = not_taken(False)
    depth_kwh: float = not_taken(Operating.depth_kwh)
    wear: float | None = not_taken(None)

    def __post_init__(self) -> None:
        super().__post_init__()
        faults = {
            "Give the file to keep everything in, such as --database site.db; or try --demo.": (
                self.database is None and not (self.demo or self.check)
            ),
            "Give the site's --timezone, such as Europe/Berlin. Drivers' times and tariffs go by it.": (
                self.timezone is None and not (self.demo or self.backup or self.hand_back)
            ),
            f"On {self.host}, passwords would cross the network as plain text. Give --tls-cert; or --behind-proxy if "
            "a proxy adds TLS, or --private-network if nobody else can reach this one.": not (
                _is_loopback(self.host)
                or self.tls_cert
                or self.behind_proxy
                or self.private_network
                or self._only_reads
            ),
            "--cards lists who may charge. Leave it out, or --accept-any-card.": self.cards and self.accept_any_card,
            "--observe sends nothing, and --hand-back must. Give one of them.": self.observe and self.hand_back,
            "With --upstream, that system says who may charge. Leave out --cards.": self.upstream and self.cards,
            "--upstream must begin with ws:// or wss://. Each charger's id is added to it.": (
                self.upstream and not _is_url(self.upstream, "ws")
            ),
            "--public-url must begin with http:// or https://.": self.public_url
            and not _is_url(self.public_url, "http"),
            METER_IN_DOUBT: self.meter is not None and self.history is not None and self.meter_includes_cars is None,
            "--check reads your own configuration, and --demo has none. Give one of them.": self.check and self.demo,
            "--publish-password says where the password is: env:NAME, or file: and a whole path.": (
                self.publish_password and not is_reference(self.publish_password)
            ),
            "--publish-password needs a user, as in --publish mqtt://USER@HOST.": (
                not (self.broker and self.broker.username) and self.publish_password
            ),
            "--tls-key needs its --tls-cert.": self.tls_key and not self.tls_cert,
            "--source needs the bidding --zone, and --prices as the file to keep current.": (
                self.source and not (self.zone and self.prices)
            ),
            "With --contract spot nothing is bought ahead. Leave out --purchase, or that flag.": (
                self.contract == "spot" and self.purchase
            ),
        }
        for message, is_so in faults.items():
            if is_so:
                raise InputError(message)

    @property
    def path(self) -> Path:
        return Path(self.database or "")

    @property
    def broker(self) -> Address | None:
        try:
            return None if self.publish is None else address_of(self.publish, "mqtt")
        except ValueError as error:
            raise InputError(f"--publish: {error}") from None

    @property
    def fleet_clock(self) -> tzinfo:
        return self.clock or UTC

    @property
    def archive(self) -> Path:
        return self.path.with_name(f"{self.path.stem}-snapshots.db")

    @property
    def _only_reads(self) -> bool:
        return self.backup is not None or self.explain is not None

    @property
    def is_bidding(self) -> bool:
        return self.contract == "bid" or self.purchase is not None

    @property
    def bid_folder(self) -> Path:
        return Path(self.bids or self.path.with_name(f"{self.path.stem}-bids"))


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _is_url(text: str, scheme: str) -> bool:
    try:
        parts = urlsplit(text)
        return parts.scheme in (scheme, f"{scheme}s") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
