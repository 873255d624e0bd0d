"""What the library raises: errors for bad input and for stored data that it cannot open, and its warning."""


class InputError(ValueError):
    """A document, a trace file or a query cannot be used. The message is for whoever sent it."""

    def __init__(self, message: str, path: tuple[str | int, ...] = ()) -> None:
        super().__init__(message)
        self.path = path


class UnknownKindError(InputError):
    """No kind of job has this name. The package that adds it may not be installed here."""


def quoted(text: str) -> str:
    """Quote a user's text for a message: shortened, and with its invisible characters shown."""
    return repr(text if len(text) <= 60 else text[:60] + "...")


class FormatError(Exception):
    """Stored data is damaged, or is of another kind."""


class NewerFormatError(Exception):
    """Something stored was written by a later release."""


def check_version(kind: str, found: int, known: int) -> None:
    if found > known:
        raise NewerFormatError(
            f"this {kind} has format {found}, and this release reads up to {known}; upgrade fracable"
        )


class FracableWarning(UserWarning):
    """A result comes with a reservation. The same text is in the result's `warnings`."""
