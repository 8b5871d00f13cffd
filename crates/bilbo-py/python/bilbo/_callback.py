"""Calling back into a study while its own run holds it."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from . import _native

if TYPE_CHECKING:
    from ._study import Study


class Callback:
    """The user's callback. An error in it winds the run down, so that no evaluation is lost."""

    def __init__(self, study: "Study", function: Callable[["Study"], object]) -> None:
        if not callable(function):
            raise TypeError(f"the callback is not callable: {function!r}")
        self._study = study
        self._function = function
        self.error: Exception | None = None

    def __call__(self, lent: _native.Study) -> bool:
        study, own = self._study, self._study._native
        study._native, study._is_lent = lent, True
        try:
            return self.error is not None or bool(self._function(study))
        except Exception as error:
            self.error = error
            return True
        finally:
            study._native, study._is_lent = own, False
