"""The one exception that means "the user's input is wrong", as opposed to a bug."""


class InputError(ValueError):
    """The input is wrong. The message names the cause, and the file and line where known."""
