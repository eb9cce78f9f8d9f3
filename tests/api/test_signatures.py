import inspect
import pydoc

import pytest

import evagg
from support import EXAMPLES

VERBS = [name for name in evagg.__all__ if name.islower() and name != "read_config"]


@pytest.mark.parametrize("name", VERBS)
def test_every_keyword_is_in_the_signature_and_explained(name):
    verb = getattr(evagg, name)
    for parameter in inspect.signature(verb).parameters.values():
        assert parameter.kind is not parameter.VAR_KEYWORD
        assert f"\n{parameter.name} : {parameter.annotation}" in verb.__doc__


def test_help_gives_type_unit_and_default():
    text = pydoc.render_doc(evagg.plan, renderer=pydoc.plaintext)
    assert all(words in text for words in ("step: 'int' = 15", "step : int [MINUTES]", "Default: 15."))


def test_a_misspelt_keyword_is_refused_before_any_file_is_read():
    with pytest.raises(TypeError, match="timezon"):
        evagg.plan("absent", "absent", timezon="UTC")


def test_none_stands_for_the_default_and_results_have_a_short_repr():
    files = (EXAMPLES / "sessions.csv", EXAMPLES / "prices.csv")
    plan = evagg.plan(*files, timezone="Europe/Madrid", step=None)
    assert repr(plan).startswith("<Plan method='smart' day='2025-02-10' status='computed' vehicles=")
    scored = evagg.backtest(*files, timezone="Europe/Madrid", start="2025-02-04", days=1, method="uncontrolled")
    assert len(repr(scored)) < 300
