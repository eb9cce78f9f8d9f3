"""Python files that a user names. Objects that they define reach a worker only if it has run them too."""

from __future__ import annotations

import sys
from hashlib import sha256
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path

LOADED: list[Path] = []


def load_file(path: Path) -> None:
    """As a module whose name is the same in every process, and is no other module's."""
    path = path.resolve()
    if path in LOADED:
        return
    name = f"evagg_plugin_{sha256(bytes(path)).hexdigest()[:12]}"
    spec = spec_from_loader(name, loader := SourceFileLoader(name, str(path)))
    assert spec is not None
    sys.modules[name] = module_from_spec(spec)
    # As for a script, the files beside it can be imported; but they hide no installed package.
    sys.path.append(str(path.parent))
    loader.exec_module(sys.modules[name])
    LOADED.append(path)
