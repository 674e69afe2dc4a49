"""Every shipped example meets its closed form or its published value."""

import pytest

from mefisto.pipelines.describing import examples


@pytest.mark.parametrize("name", examples())
def test_an_example_meets_its_checks_with_no_warning(name, solve):
    result = solve(examples()[name])
    assert result.results["checks"] and result.passed, result.results["checks"]
    assert result.warnings == []
