"""Wording for a name that is not among those allowed."""

from difflib import get_close_matches


def closest(given: object, choices: list[str]) -> str | None:
    """Return the choice that `given` is most likely a misspelling of."""
    folded = {choice.lower(): choice for choice in choices}
    matches = get_close_matches(str(given).lower(), folded, n=1)
    return folded[matches[0]] if matches else None


def choose_from(given: object, choices: list[str]) -> str:
    """Say what is allowed in place of `given`, with a suggestion if it looks misspelt."""
    allowed = f"must be one of: {', '.join(choices) or '(there are none)'}"
    guess = closest(given, choices)
    return f"{allowed}. Did you mean {guess}?" if guess else allowed
