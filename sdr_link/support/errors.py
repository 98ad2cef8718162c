"""The one exception that a user can cause."""


class LinkError(ValueError):
    """Bad input or usage. The message names the cause and the remedy."""
