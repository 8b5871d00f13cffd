"""Bilevel Bayesian optimisation of expensive, noisy black boxes. Start at `Study`."""

from ._definition import Choice, Evaluator, Integer, Level, LogNormal, Normal, Output, Real
from ._native import VERSION, StudyError
from ._results import (
    BatchJob,
    Caveat,
    Chart,
    CheapVersion,
    Confirmation,
    Constraint,
    Estimate,
    Explanation,
    Failure,
    Interval,
    Measured,
    Member,
    Outcome,
    Query,
    Response,
    Result,
    Spending,
)
from ._study import Study
from ._values import Measurement

__version__ = VERSION
__all__ = [
    "BatchJob",
    "Caveat",
    "Chart",
    "CheapVersion",
    "Choice",
    "Confirmation",
    "Constraint",
    "Estimate",
    "Evaluator",
    "Explanation",
    "Failure",
    "Integer",
    "Interval",
    "Level",
    "LogNormal",
    "Measured",
    "Measurement",
    "Member",
    "Normal",
    "Outcome",
    "Output",
    "Query",
    "Real",
    "Response",
    "Result",
    "Spending",
    "Study",
    "StudyError",
]
