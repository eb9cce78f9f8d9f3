"""Print the manual's page of equations."""

from ..latex import to_markdown
from . import deterministic, pooled, real_time, robust

_OPENING = """# Equations

Generated from `formulation/models/` by `make docs`. The rows for the site limit are there only if one is given.
"""

if __name__ == "__main__":
    limited = (model(site_limit=True) for model in (deterministic, robust, pooled))
    print(_OPENING, to_markdown([*limited, real_time()]), sep="\n", end="")
