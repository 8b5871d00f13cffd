"""Bilevel Bayesian optimisation of expensive, noisy black boxes. Start at `Study`."""

from ._definition import Choice, Evaluator, Integer, Level, Output, Real
from ._native import VERSION, StudyError
from ._results import Estimate, Failure, Query, Result
from ._study import Study

__version__ = VERSION
__all__ = [
    "Choice",
    "Estimate",
    "Evaluator",
    "Failure",
    "Integer",
    "Level",
    "Output",
    "Query",
    "Real",
    "Result",
    "Study",
    "StudyError",
]
