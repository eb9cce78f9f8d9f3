"""Sites with their limits, their meters and their tariffs."""

from .files import GridFiles
from .reader import Cars, read_grid

__all__ = ["Cars", "GridFiles", "read_grid"]
