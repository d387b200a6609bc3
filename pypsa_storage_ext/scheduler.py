"""Reaching the user's own dask cluster."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

from pypsa_storage_ext.errors import InputError

_CONNECT_SECONDS = 10


def connect(scheduler: Any, stack: ExitStack) -> Any:
    """Return a ``distributed.Client``; one that was opened for an address closes with `stack`."""
    from distributed import Client

    if isinstance(scheduler, Client):
        return scheduler
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot reach a dask scheduler at {scheduler}: {error}") from None
    return stack.enter_context(client)
