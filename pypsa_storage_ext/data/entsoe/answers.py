"""The service's answers for a period, window by window, from the cache where it has them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pypsa_storage_ext.data.curves import Curve, covers
from pypsa_storage_ext.data.entsoe.cache import cache_folder, recall, store
from pypsa_storage_ext.data.entsoe.series import Request
from pypsa_storage_ext.data.intervals import HOUR, utc
from pypsa_storage_ext.errors import StorageError, StorageWarning

if TYPE_CHECKING:
    from pypsa_storage_ext.data.entsoe.client import Client

# Ten days of quarter-hours stay below the 1000 points at which the service has cut series off,
# and far below its limit of one month.
WINDOW = 240 * HOUR
OPENED = np.datetime64("2014-12-31", "us")


@dataclass
class Answers:
    """Gets the curves of [start, end), and asks again where cached ones leave a gap."""

    start: np.datetime64
    end: np.datetime64
    place: str
    refresh: bool
    token: str | None = field(repr=False)
    timeout: float
    others: set[str] = field(default_factory=set)
    """The names of curves that were sent for times at which the wanted one has a gap."""
    _client: Client | None = None
    _fresh: set[tuple[Request, np.datetime64]] = field(default_factory=set)
    _refused: set[Request] = field(default_factory=set)
    _is_offline: bool = False

    def close(self) -> None:
        """Close the connections."""
        if self._client:
            self._client.close()

    def curves(
        self, requests: list[Request], name: str, *, needs_all: bool
    ) -> dict[Request, list[Curve]]:
        """Return the curves called `name` for each request that has any.

        Unless it `needs_all`, a request is made only where the earlier ones leave a gap.
        """
        found: dict[Request, list[Curve]] = {request: [] for request in requests}
        first = self.start - (self.start - OPENED) % WINDOW
        # Nothing is published more than a few days ahead.
        last = min(self.end, np.datetime64("now") + WINDOW)
        for opens in np.arange(first, last, WINDOW):
            needed = max(opens, self.start), min(opens + WINDOW, self.end)
            for again in (False, True):  # what was missing may have been published since
                sent: list[tuple[Request, Curve]] = []
                for request in requests:
                    answer = self._answer(request, opens, again, is_extra=request != requests[0])
                    sent += [(request, part) for c in answer if (part := c.within(*needed))]
                    is_whole = covers([c for _, c in sent if c.name == name], *needed)
                    if is_whole and not needs_all:
                        break
                if is_whole:
                    break
            wanted = [curve for _, curve in sent if curve.name == name]
            for request, curve in sent:
                if curve.name == name:
                    found[request].append(curve)
                elif not is_whole and not covers(wanted, curve.start, curve.starts[-1] + HOUR // 4):
                    self.others.add(curve.name)
        return {request: curves for request, curves in found.items() if curves}

    def _answer(
        self, request: Request, opens: np.datetime64, again: bool, *, is_extra: bool
    ) -> list[Curve]:
        from pypsa_storage_ext.data.entsoe.client import Client, Refusal, find_token

        path = cache_folder() / request.folder / f"{np.datetime_as_string(opens, 'D')}.json"
        is_fresh = (request, opens) in self._fresh
        cached = None if self.refresh and not is_fresh else recall(path)
        can_ask = bool(find_token(self.token)) and not self._is_offline
        if cached is not None and (is_fresh or not (again and can_ask)):
            return cached
        # A cache that holds only the usual request must go on working without the service.
        is_optional = cached is not None or (is_extra and not self.refresh and not self._fresh)
        if request in self._refused or (self._is_offline and is_optional):
            return cached or []
        try:
            self._client = self._client or Client(self.token, self.timeout)
            curves = self._client.ask(request, opens, opens + WINDOW)
        except StorageError as error:
            where = f"{self.place}, from {utc(max(opens, self.start))}"
            if is_extra and isinstance(error, Refusal):
                self._refused.add(request)
                message = f"{where}: goes without {request.folder}, since {error}"
                warnings.warn(message, StorageWarning, stacklevel=2)
                return cached or []
            if not is_optional:
                raise type(error)(f"{where}: {error}") from None
            self._is_offline = True
            message = f"{where}: the cache may lack values, but is used as it is, since {error}"
            warnings.warn(message, StorageWarning, stacklevel=2)
            return cached or []
        curves = curves or cached or []
        store(path, curves)
        self._fresh.add((request, opens))
        return curves
