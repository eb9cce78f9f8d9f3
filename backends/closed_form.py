"""The name under which `specialised` was released."""

import sys
from importlib import import_module
from pkgutil import iter_modules

from . import specialised

for _each in iter_modules(specialised.__path__):
    sys.modules[f"{__name__}.{_each.name}"] = import_module(f"{specialised.__name__}.{_each.name}")
sys.modules[__name__] = specialised
