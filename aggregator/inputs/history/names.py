"""What names are worth: those that mean nobody, and those that are one name in two spellings."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import counted, listed, shown
from ...formulation import Array
from ..parsing.contents import Holds, holds, sample
from ..parsing.ledger import Ledger
from ..parsing.tables import Table

BLANK = pa.array(["", "NA", "N/A", "NULL", "null", "NaN", "nan", "\\N", "-"])
_HEXADECIMAL = r"(?i)^(0x)?[0-9a-f][0-9a-f: -]{5,}$"
_NOBODY_WORDS = """unknown unkown anon anonym anonymous anonyme anonymt anoniem anonimo anónimo anonimowy guest visitor
    unidentified unregistered unassigned undefined unauthorized unauthorised unauthenticated notavailable notset
    notassigned notknown notprovided notspecified nobody none null nil n/a n.a. nouser nocard notag noid norfid
    novehicle noname noauth adhoc unbekannt unbekannter unbekanntes anonymer gast gastfahrzeug kein keine keiner inconnu
    inconnue invité aucun aucune desconocido desconocida desconegut invitado sconosciuto ospite desconhecido
    onbekend ukjent ukendt okänd gjest gæst gäst tuntematon nieznany neznámý neznámy ismeretlen necunoscut bilinmeyen
    άγνωστο άγνωστος неизвестно неизвестный аноним 未知 匿名 游客 不明 ゲスト 비회원 미상 알수없음""".split()
# How a session was started, where a column has that in place of who started it.
_NOBODY_WORDS += "app mobileapp rfid creditcard contactless remote autostart freevend qrcode".split()
_NOBODY = pa.array(
    [
        word + noun
        for word in _NOBODY_WORDS
        for noun in ("", *"user vehicle driver card id nutzer fahrzeug 用户".split())
    ]
    + [""]
)


class Names(NamedTuple):
    label: str
    names: pa.DictionaryArray
    is_charger: bool = False


def could_name(table: Table, column: int) -> bool:
    cells = set(sample(table, column))
    return holds(table, column) is not Holds.MOMENTS and not (
        cells and cells <= {"true", "false", "yes", "no", "y", "n"}
    )


def is_nobody(names: pa.DictionaryArray) -> Array:
    bare = pc.utf8_trim(pc.utf8_lower(names.dictionary), "()[]<>*?-_–— ")
    for mark in " _-":
        bare = pc.replace_substring(bare, mark, "")
    says_so = pc.is_in(bare, _NOBODY)
    return by_name(names, pc.or_(says_so, pc.is_in(names.dictionary, BLANK)))


def by_name(names: pa.DictionaryArray, flags: pa.Array) -> Array:
    return np.asarray(flags.to_numpy(zero_copy_only=False)[names.indices.to_numpy()])


def one_spelling(names: pd.Index, ledger: Ledger) -> pd.Index:
    """For each of some sorted names, the first that differs from it only as programs respell numbers and codes."""
    texts = pa.array(names, pa.string())
    plain = pc.replace_substring_regex(texts, r"(^|/)(\d+)\.0(/|$)", r"\1\2\3")
    is_code = pc.and_(pc.match_substring_regex(plain, _HEXADECIMAL), pc.match_substring_regex(plain, r"\d"))
    keys = pc.if_else(is_code, pc.utf8_upper(plain), plain)
    first = names.take(pc.index_in(keys, keys).to_numpy())
    if (respelled := first != names).any():
        example = f"'{shown(names[respelled][0])}' for '{shown(first[respelled][0])}'"
        ledger.note(f"{counted(int(respelled.sum()), 'name')} only respelled another, and counted as it: {example}.")
    distinct = first.unique()
    if (alike := distinct[distinct.str.lower().duplicated(keep=False)]).size:
        ledger.note(
            f"Names that differ only in letter case count as different cars: {listed(sorted(alike, key=str.lower))}. "
            "If they are one, spell them alike."
        )
    return first
