"""Bilevel Bayesian optimisation of expensive, noisy black boxes. Start at `Study`."""

from ._definition import Choice, Evaluator, Integer, Level, Output, Real
from ._native import VERSION, StudyError
from ._results import Caveat, Estimate, Failure, Outcome, Query, Result
from ._study import Study

__version__ = VERSION
__all__ = [
    "Caveat",
    "Choice",
    "Estimate",
    "Evaluator",
    "Failure",
    "Integer",
    "Level",
    "Outcome",
    "Output",
    "Query",
    "Real",
    "Result",
    "Study",
    "StudyError",
]
