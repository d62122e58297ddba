"""File patterns."""

import pytest

from data.find.patterns import fields_in


@pytest.mark.parametrize(
    ("pattern", "path", "fields"),
    [
        ("{subject}_{label}.edf", "x/S1_eyes_open.EDF", {"subject": "S1", "label": "eyes_open"}),
        ("{subject}/{subject}R{run:\\d{2}}.edf", "a/aR04.edf", {"subject": "a", "run": "04"}),
        ("{subject}/{subject}R*.edf", "a/bR04.edf", None),
        ("{label}/**/(1)+.edf", "rest/x/y/(1)+.edf", {"label": "rest"}),
        ("s*.edf", "class1.edf", None),
    ],
)
def test_patterns(pattern, path, fields):
    assert fields_in(pattern, path) == fields
