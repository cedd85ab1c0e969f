"""Errors that reach a person as a sentence, never as a traceback."""


class BumplessError(Exception):
    """Something failed. The message names the cause and, where there is one, the remedy."""

    exit_status = 1


class InputError(BumplessError):
    """What the user gave cannot be used."""

    exit_status = 2
