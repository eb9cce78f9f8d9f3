"""The models. Each function returns an immutable `Model`."""

from .paper import deterministic, real_time, robust
from .pooling import pooled

__all__ = ["deterministic", "pooled", "real_time", "robust"]
