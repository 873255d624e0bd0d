"""The errors that the library raises for bad input and for stored data that it cannot open."""


class InputError(ValueError):
    """A document, a trace file or a query cannot be used. The message is for whoever sent it."""

    def __init__(self, message: str, path: tuple[str | int, ...] = ()) -> None:
        super().__init__(message)
        self.path = path


def quoted(text: str) -> str:
    """Users' text, short and visible, for a message."""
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
