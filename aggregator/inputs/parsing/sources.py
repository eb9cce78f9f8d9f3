"""From what the user names to bytes and text: files, folders, archives and encodings, within limits."""

from __future__ import annotations

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import orjson
import pandas as pd
from charset_normalizer import from_bytes

from ...errors import InputError, shown
from .ledger import Ledger

Source: TypeAlias = str | PathLike[str] | pd.DataFrame | pd.Series
Sources: TypeAlias = Source | Sequence[Source]

LARGE_FILE_BYTES = 2_000_000_000
SMALL_FILE_BYTES = 200_000_000
MAX_FILES = 20_000
MAX_ARCHIVE_DEPTH = 2
OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_UNICODE = ("utf_8", "utf_16", "utf_16_be", "utf_16_le", "utf_32")
_ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


@dataclass(frozen=True, eq=False)
class Document:
    name: str
    form: str
    """One of: text, json, xml, excel, parquet, frame, or table for one that is already parsed."""
    content: Any
    """A DataFrame or Series for a frame, else bytes; text and JSON are in UTF-8."""

    def json(self) -> Any:
        try:
            return orjson.loads(self.content)
        except orjson.JSONDecodeError as error:
            raise InputError(
                f"{self.name}, line {error.lineno}: this is not complete JSON ({error.msg}). Save or fetch it again."
            ) from None


class InMemory(NamedTuple):
    """A file that is not on disk, such as a service's reply. Messages call it by `name`."""

    name: str
    content: bytes


def as_sequence(sources: object) -> list[Any]:
    return list(sources) if isinstance(sources, list | tuple) and not isinstance(sources, InMemory) else [sources]


def documents(
    sources: Sources | Sequence[InMemory], ledger: Ledger, encoding: str | None, limit_bytes: int
) -> Iterator[Document]:
    """Every document in the sources. The limit holds for each source as a whole, unpacked."""
    if not (each := as_sequence(sources)):
        raise InputError(f"No file was given for the {ledger.subject.lower()}.")
    for source in each:
        if isinstance(source, pd.DataFrame | pd.Series):
            yield Document(f"the {ledger.subject.lower()} table", "frame", source)
        elif isinstance(source, str | PathLike):
            for name, content in _Unpacker(str(source), limit_bytes).path(Path(source)):
                yield _recognise(name, content, encoding)
        elif isinstance(source, InMemory):
            for name, content in _Unpacker(source.name, limit_bytes).memory(source.content):
                yield _recognise(name, content, encoding)
        else:
            raise InputError(f"Give the {ledger.subject.lower()} as a path or a DataFrame.")


class _Unpacker:
    def __init__(self, name: str, limit_bytes: int) -> None:
        self._name, self._limit_bytes = name, limit_bytes
        self._bytes = self._files = 0

    def path(self, path: Path) -> list[tuple[str, bytes]]:
        try:
            paths = sorted(p for p in path.iterdir() if not _is_hidden(p.name)) if path.is_dir() else [path]
            self._charge(sum(each.stat().st_size for each in paths), len(paths))
            found = [member for each in paths for member in self._unpack(str(each), self._read(each), 0)]
        except OSError as error:
            raise InputError(f"Cannot read {error.filename or path}: {error.strerror}. Check the path.") from None
        if not found:
            raise InputError(f"{path} holds no files. Check the path.")
        return found

    def memory(self, content: bytes) -> list[tuple[str, bytes]]:
        self._charge(len(content), 1)
        if not (found := self._unpack(self._name, content, 0)):
            raise InputError(f"{self._name} holds no files. Fetch it again.")
        return found

    def _read(self, path: Path) -> bytes:
        with path.open("rb") as file:
            return file.read() if path.is_file() else self._drain(file)

    def _drain(self, stream: IO[bytes] | gzip.GzipFile) -> bytes:
        """Read a stream that does not say how long it is."""
        blocks = []
        while block := stream.read(1 << 24):
            self._charge(len(block), 0)
            blocks.append(block)
        return b"".join(blocks)

    def _unpack(self, name: str, content: bytes, depth: int) -> list[tuple[str, bytes]]:
        if not content.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b")):
            return [(name, content)]
        if depth == MAX_ARCHIVE_DEPTH:
            raise InputError(f"{name}: archives are nested past the limit of {MAX_ARCHIVE_DEPTH}. Unpack it first.")
        try:
            if content.startswith(b"\x1f\x8b"):
                return self._unpack(name, self._drain(gzip.GzipFile(fileobj=io.BytesIO(content))), depth + 1)
            archive = zipfile.ZipFile(io.BytesIO(content))
            members = [m for m in archive.infolist() if not m.is_dir() and not _is_hidden(m.filename)]
            self._charge(sum(member.file_size for member in members), len(members))
            if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
                return [(name, content)]
            members.sort(key=lambda member: member.filename)
            # Asking for the declared size keeps a false declaration from unpacking to more.
            inner = [(f"{name}/{shown(m.filename, 500)}", archive.open(m).read(m.file_size)) for m in members]
        except InputError:
            raise
        except _ARCHIVE_ERRORS:
            raise InputError(f"{name} is a damaged or locked archive. Fetch it again, or unpack it.") from None
        return [each for member in inner for each in self._unpack(*member, depth + 1)]

    def _charge(self, size_bytes: int, files: int) -> None:
        self._bytes += size_bytes
        self._files += files
        if self._bytes > self._limit_bytes:
            limit = f"{self._limit_bytes // 10**6:,} MB"
            raise InputError(f"{self._name} is larger, unpacked, than the limit of {limit}. Give only what is needed.")
        if self._files > MAX_FILES:
            raise InputError(
                f"{self._name} holds more files than the limit of {MAX_FILES:,}. Give only what is needed."
            )


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX")) and part not in (".", "..") for part in name.split("/"))


def _recognise(name: str, content: bytes, encoding: str | None) -> Document:
    if content.startswith((b"PK\x03\x04", OLD_EXCEL)):
        return Document(name, "excel", content)
    if content.startswith(b"PAR1"):
        return Document(name, "parquet", content)
    text = as_utf8(name, content, encoding)
    opening = text[:4096].lstrip()
    if not opening and not text.strip():
        raise InputError(f"{name} is empty. Check the path, or export it again.")
    if opening.startswith(b"version https://git-lfs"):
        raise InputError(f"{name} is only a Git LFS pointer to the data. Fetch the file itself, with git lfs pull.")
    if re.match(rb"(?is)<table|<.*<html|<html|<!doctype html", opening) and re.search(rb"(?i)<table", text):
        return Document(name, "excel", text.lstrip())
    if opening.startswith(b"<"):
        return Document(name, "xml", text.lstrip())
    is_json = opening[:1] == b"{" or (opening[:1] == b"[" and opening[1:].lstrip()[:1] in b"[{]")
    return Document(name, "json" if is_json else "text", text)


def as_utf8(name: str, content: bytes, encoding: str | None) -> bytes:
    """Left free, the library takes Western text for Eastern. It also thinks `âˆ’5` likelier than `−5`."""
    readings = from_bytes(content, threshold=1, cp_isolation=[*_UNICODE, encoding or "cp1252"])
    if not readings:
        raise InputError(f"{name} is not text. Give CSV, Excel, Parquet, JSON or XML; or name its --encoding.")
    return str(min(readings, key=lambda each: each.encoding != "utf_8")).encode()
