"""What can go wrong with jobs, uploads and the stores behind them. Messages are fit for users."""


class UnavailableError(Exception):
    """The broker or the storage cannot be used now. The same request may work later."""


class BrokerUnavailableError(UnavailableError):
    """Redis is down, frozen or refusing writes."""


class StorageUnavailableError(UnavailableError):
    """The folder or bucket cannot be read or written."""


class WrongStorageError(StorageUnavailableError):
    """The folder or bucket is not the one that holds the files of the broker's jobs."""


class NoSpaceError(UnavailableError):
    """A disk or the broker's memory is too full for new work. Reading and deleting still work."""


class NotFoundError(Exception):
    """The thing asked for never existed, was deleted, has expired or belongs to another key."""


class JobNotFoundError(NotFoundError):
    def __str__(self) -> str:
        return "There is no such job. It may have been deleted, or have expired."


class UploadNotFoundError(NotFoundError):
    def __init__(self, sort: str) -> None:
        super().__init__(sort)

    def __str__(self) -> str:
        return f"There is no such {self.args[0]}. It may have been deleted, or have expired."


class ResultMissingError(NotFoundError):
    def __str__(self) -> str:
        return "The job's result file is not in storage. Do the API and the workers share one storage?"


class QueueFullError(Exception):
    """As many jobs are queued as the settings allow."""


class KeyReusedError(Exception):
    def __str__(self) -> str:
        return "This Idempotency-Key was already used for a different request."
