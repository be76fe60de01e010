"""What arqcube raises and warns."""


class InputError(ValueError):
    """Bad input. The message names the field and the value."""


class TooLargeError(InputError):
    """The problem does not fit the budget of the method that was asked for."""


class ToleranceWarning(UserWarning):
    """The budget ran out first: the interval is valid, but wider than `tolerance`."""
