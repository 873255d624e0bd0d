"""A process of the API's pool. It runs the calls that the API sends, one at a time."""

import gc
import importlib
import os
import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from queue import SimpleQueue
from typing import Any

from worker.processes import Channel, connect_to_parent

Call = tuple[Callable[[], Any], int]

_CPU_SECONDS_PER_COLLECTION = 1

_chunks: Iterator[bytes] = iter(())


def begin_stream(work: Callable[[], Iterator[bytes]]) -> None:
    global _chunks
    _chunks = work()


def next_chunk() -> bytes | None:
    return next(_chunks, None)


def end_stream() -> None:
    begin_stream(lambda: iter(()))


def _receive(api: Channel, calls: SimpleQueue[Call]) -> None:
    try:
        while True:
            calls.put(api.receive())
    except api.GONE:
        pass
    except Exception:
        traceback.print_exc()
    os._exit(0)  # the API has gone, perhaps in the middle of a call


def _outcome(work: Callable[[], Any], seconds: int) -> tuple[Any, Exception | None]:
    signal.alarm(seconds)  # left unhandled, it ends even a long call into C
    try:
        return work(), None
    except Exception as error:
        error.add_note(traceback.format_exc())
        return None, error
    finally:
        signal.alarm(0)


def _collect_garbage_in_this_thread_only() -> None:
    """Move garbage collection into a signal handler, which always runs in the main thread.

    h5py holds its lock while fsspec's thread fetches from S3, and freeing an h5py object takes that lock.
    A collection that began in fsspec's thread would therefore never end.
    """
    gc.disable()
    gc.freeze()
    signal.signal(signal.SIGVTALRM, lambda *_: gc.collect())
    signal.setitimer(signal.ITIMER_VIRTUAL, _CPU_SECONDS_PER_COLLECTION, _CPU_SECONDS_PER_COLLECTION)


def main() -> None:
    api, modules = connect_to_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the API's to handle
    calls: SimpleQueue[Call] = SimpleQueue()
    for module in modules:
        importlib.import_module(module)
    _collect_garbage_in_this_thread_only()
    threading.Thread(target=_receive, args=(api, calls), daemon=True).start()
    while True:
        api.send(_outcome(*calls.get()))
        gc.collect(0)


if __name__ == "__main__":
    main()
