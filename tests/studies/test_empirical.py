from epiecon.runs.checks import Check
from epiecon.runs.result import Result
from epiecon.studies.empirical import worst_checks


def test_a_failure_is_not_hidden_by_a_larger_error_with_a_wider_tolerance():
    failed, passed, other = Check("z", 3.5, 3.3), Check("z", 3.8, 4.0), Check("gradient", 0, 1)
    parts = [Result("", checks, {}, {}, {}, []) for checks in ([failed], [passed, other])]
    assert worst_checks(parts) == [other, failed]
