"""Following the advice in a message gives the planted answer."""

import pytest

from tests.advice import (
    cases_hindcasts,
    cases_models,
    cases_options,
    cases_plots,
    cases_sources,
    cases_time,
    cases_values,
)

CASES = cases_time.CASES + cases_hindcasts.CASES + cases_values.CASES
CASES += cases_sources.CASES + cases_models.CASES + cases_plots.CASES + cases_options.CASES


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.says)
def test_the_advice_gives_the_right_numbers(case):
    case.check()
