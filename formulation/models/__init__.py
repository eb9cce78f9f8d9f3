"""The models. Each function returns the same immutable `Model` for the same arguments."""

from .paper import deterministic, real_time, robust
from .pooling import pooled

__all__ = ["deterministic", "pooled", "real_time", "robust"]
