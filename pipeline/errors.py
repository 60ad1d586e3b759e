"""Errors meant for people: the text names the place, the cause and the cure."""


class SignError(Exception):
    """Something failed at run time, or a design breaks a limit."""

    exit_status = 1


class InputError(SignError):
    """Bad usage, config or content."""

    exit_status = 2
