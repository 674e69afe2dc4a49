import pytest

from mefisto.interfaces.errors import reporting_warnings, warn


@pytest.mark.parametrize("case, line", [("a.toml", "a.toml: warning: thin"), ("", "warning: thin")])
def test_a_warning_begins_with_its_case_if_that_has_a_name(case, line):
    told = []
    with reporting_warnings(case, told.append):
        warn("thin")
    assert told == [line]
