"""Turn the pages' LaTeX, written as GitHub takes it, into MathML. The site then needs no script or network for it."""

import html
import re

from latex2mathml.converter import convert

_INLINE = re.compile(r"\$<code>([^<]*)</code>\$")
_BLOCK = re.compile(r'<pre class="math"><code>([^<]*)</code></pre>')


def on_page_content(content: str, **_: object) -> str:
    content = _BLOCK.sub(lambda found: f'<div class="math">{_lines(found[1])}</div>', content)
    return _INLINE.sub(lambda found: _mathml(found[1], "inline"), content)


def _lines(escaped: str) -> str:
    """The converter does not know `gathered`, so each of its lines stands alone."""
    lines = re.sub(r"\\(begin|end)\{gathered\}", "", escaped).split(r"\\")
    return "".join(_mathml(line, "block") for line in lines)


def _mathml(escaped: str, display: str) -> str:
    return convert(html.unescape(escaped), display=display)
