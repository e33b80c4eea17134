"""The ways in which a run ends without a plan. Any other exception is a bug."""

from gisdata.errors import InputError

__all__ = ["InfeasibleError", "InputError", "TimeLimitError"]


class InfeasibleError(RuntimeError):
    """No plan keeps every rule of the study.

    The message says which limit binds, in numbers. The command exits with 3.
    """


class TimeLimitError(RuntimeError):
    """Time ran out before any plan was found.

    Raise `time_limit_s`. A run that has a plan by then returns it instead, with the status
    `time_limit`. The command exits with 4.
    """
