"""Errors meant for people: the text names the place, the cause and the cure."""

import difflib
from collections.abc import Iterable


class SignError(Exception):
    """Something failed at run time, or a design breaks a limit."""

    exit_status = 1


class InputError(SignError):
    """Bad usage, config or content."""

    exit_status = 2


def suggest(name: str, choices: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, or else all of them."""
    known = list(choices)
    if near := difflib.get_close_matches(name.lower(), known, n=1):
        return f"Did you mean {near[0]!r}?"
    return f"Choose from: {', '.join(known)}."


def first_of(error: Exception) -> Exception:
    """The error itself, out of the groups that task groups wrap it in."""
    while isinstance(error, ExceptionGroup):
        error = error.exceptions[0]
    return error
