"""Named errors and warnings. Each message gives the cause and, where there is one, the remedy."""


class MradError(Exception):
    """The base class of every error that mrad raises on purpose.

    The message gives the cause and, where there is one, the remedy.

    Examples
    --------
    >>> try:
    ...     mrad.detect([1, 2, 3], alpha=5)
    ... except mrad.MradError as error:
    ...     print(type(error).__name__, error, sep=": ")
    ParameterError: alpha must be strictly between 0 and 1, not 5
    """


class InputError(MradError, ValueError):
    """The data cannot be read or analysed."""


class UnnamedInputError(InputError):
    """The message is a predicate, such as "is empty", since a reader does not know what its input
    is called. Whoever does know supplies the subject with `named`.
    """


class ParameterError(MradError, ValueError):
    """An argument has an impossible value."""


class StateError(MradError, ValueError):
    """A state file is damaged, or comes from a later release."""


class MradWarning(UserWarning):
    """The base class of every warning that mrad issues.

    Name it, or one of its subclasses, in a filter of the `warnings` module to silence those
    warnings or to turn them into errors.
    """


class InputWarning(MradWarning):
    """The input was read, but something in it was dropped, repaired or assumed."""


class StationarityWarning(MradWarning):
    """The series has a trend or a cycle that no fractional Gaussian noise would show."""


class FitWarning(MradWarning):
    """The background model fits badly, so the false-alarm rate may not be the one asked for."""


def named(error: InputError, name: str) -> InputError:
    """`error`, with a message that says which input it is about."""
    return InputError(f"{name}{' ' if isinstance(error, UnnamedInputError) else ': '}{error}")


def missing_extra(purpose: str, extra: str) -> MradError:
    return MradError(f"{purpose} needs an extra; in mrad's folder, run: pip install '.[{extra}]'")
