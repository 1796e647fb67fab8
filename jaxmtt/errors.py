"""The one error and the one warning that jaxmtt raises on its own account."""

# A fit with this warning was ended by Ctrl-C, and a command then exits with 130.
INTERRUPTED = "Sampling was interrupted; these are the draws made until then."


class InputError(ValueError):
    """A file, a setting or an argument cannot be used; the message says why and what to do."""


class JaxmttWarning(UserWarning):
    """A result needs a second look: rows were left out, or the chains disagree."""
