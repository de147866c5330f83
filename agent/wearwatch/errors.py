"""The one exception that means "the user's input is wrong", as opposed to a bug."""


class InputError(ValueError):
    """Bad input. The message names the file, line and cause where they are known."""
