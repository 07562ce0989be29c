"""What `help` shows of the public interface."""

import pydoc

import pytest

import defactor
from defactor.options import FitOptions, ReadOptions, TableStyle


@pytest.mark.parametrize(
    ("function", "options"),
    [(defactor.fit, FitOptions), (defactor.fit, ReadOptions), (defactor.compare, TableStyle)],
)
def test_help_lists_every_option(function, options):
    entries = {line.split(" : ")[0].strip() for line in pydoc.render_doc(function).splitlines()}
    assert entries >= options.model_fields.keys()


def test_help_gives_an_options_meaning_values_and_default():
    text = " ".join(defactor.fit.__doc__.split())
    assert "level The confidence level. Default: 0.95." in text
    assert "loss The loss that is minimised. Named values: 'logistic', 'check', 'order8'." in text
    assert "'ccemg'" in text and ".md)" not in text
