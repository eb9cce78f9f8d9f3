"""A layout says how one file is read. It is found, or given as TOML, and one reader applies it."""

from .layout import Layout
from .opening import open_tables
from .reader import Schema, TableReader

__all__ = ["Layout", "Schema", "TableReader", "open_tables"]
