"""What jaxur raises and warns with."""


class InputError(ValueError):
    """A file, table or argument that cannot be used. The message gives the place, the cause and the remedy."""


class JaxurWarning(UserWarning):
    """Something about the data or a result that the user should know before relying on it."""
