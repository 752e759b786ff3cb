"""The running service: broker, ingest, store, alarms, jobs and console in one process."""

import logging
import time
from collections import Counter
from contextlib import ExitStack
from functools import partial
from typing import Self

from prometheus_client import CollectorRegistry, ProcessCollector

from pumpscope.alarms import AlarmBook
from pumpscope.errors import PumpscopeError
from pumpscope.notice import Notice
from pumpscope.store import Store, StoreUnavailable, open_store
from pumpscope.wire.connection import Broker
from pumpscope_ingest.mqtt.inbox import Inbox
from pumpscope_ingest.mqtt.ingest import Ingest
from pumpscope_ingest.mqtt.writer import CommitHook
from pumpscope_service.alarming import Alarming
from pumpscope_service.backstage import Console
from pumpscope_service.broker import EmbeddedBroker
from pumpscope_service.health import LinkCollector, health_app
from pumpscope_service.jobs import Jobs
from pumpscope_service.monthly import MonthlyReports
from pumpscope_service.settings import Settings
from pumpscope_service.web import Web

log = logging.getLogger(__name__)

_MAINTAIN_EVERY = _REPORT_EVERY = 60.0
_CHANGES_EVERY = 5.0


class Service:
    """A context manager. Entering waits for a store that is down, but not for a broker."""

    port: int
    url: str
    broker: Broker
    """Where agents connect."""
    store: Store

    def __init__(self, settings: Settings) -> None:
        if not settings.stations:
            raise PumpscopeError("give at least one station file")
        station, files = Counter(station.id for station in settings.stations).most_common(1)[0]
        if files > 1:
            raise PumpscopeError(f'{files} station files have the id "{station}"; give each its own')
        self.settings = settings
        self.registry = CollectorRegistry()
        self.jobs = Jobs(self.registry)
        self._hooks: list[CommitHook] = []
        self._ingest: Ingest | None = None
        self._store_notice = Notice(log, "store")
        self._parts = ExitStack()

    def after_commit(self, hook: CommitHook) -> None:
        """Have `hook` called with the readings of each commit. To miss none, add it before entering."""
        self._hooks.append(hook)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        """Publish at QoS 1. False means that the broker is down, and nothing was sent."""
        return self._ingest is not None and self._ingest.connection.publish(topic, payload, 1, retain)

    def troubles(self) -> dict[str, str | None]:
        if self._ingest is None:
            return {"store": self._store_notice.trouble or "starting", "broker": "starting"}
        return {"store": self._ingest.store_trouble, "broker": self._ingest.connection.trouble}

    def __enter__(self) -> Self:
        settings = self.settings
        with ExitStack() as parts:
            # Whatever can be refused at once comes before whatever may have to be waited for.
            inbox = Inbox(settings.data)
            parts.callback(inbox.close)
            web = Web(settings.port, health_app(self.troubles, self.registry), settings.web, settings.data)
            web.start()
            parts.callback(web.stop)
            embedded = None
            if isinstance(settings.broker, Broker):
                self.broker = login = settings.broker
            else:
                embedded = EmbeddedBroker(settings.broker, settings.stations)
                parts.callback(embedded.stop)
                self.broker, login = embedded.address, embedded.own_login
            self.port, self.url = web.port, web.url

            self.store = parts.enter_context(self._wait_for_store())
            if settings.keep_days is not None:
                self.store.set_retention(settings.keep_days or None)
            book = parts.enter_context(AlarmBook(self.store.folder))
            console = Console(settings.stations, self.store, book, web.guard.users, partial(setattr, web, "console"))
            console.keep_current(book.now())
            ingest = Ingest(settings.stations, self.store, inbox, login, self.registry, self._hooks)
            alarming = parts.enter_context(Alarming(settings, self.store, ingest.links.now, self.publish))
            self.after_commit(alarming.hear)
            self.registry.register(LinkCollector(ingest.links.now))
            ProcessCollector(registry=self.registry)
            if embedded:
                embedded.start()
            ingest.start()
            parts.callback(ingest.stop)
            self._ingest = ingest

            alarming.schedule(self.jobs)
            self.jobs.add("maintenance", self.store.maintain, _MAINTAIN_EVERY)
            self.jobs.add("dated changes", lambda: console.keep_current(book.now()), _CHANGES_EVERY)
            reports = MonthlyReports(settings.stations, self.store, settings.routes, self.publish)
            self.jobs.add("monthly reports", partial(reports.make, lambda: self.jobs.stopping), _REPORT_EVERY)
            self.jobs.add("report mail", partial(reports.send, lambda: self.jobs.stopping), _REPORT_EVERY)
            self.jobs.start()
            parts.callback(self.jobs.stop)
            self._parts = parts.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._parts.close()

    def _wait_for_store(self) -> Store:
        while True:
            try:
                store = open_store(self.settings.data, self.settings.influx, self.settings.bucket)
            except StoreUnavailable as error:
                self._store_notice.warn(f"{error}; waiting for it")
                time.sleep(1)
            else:
                self._store_notice.clear("is up")
                return store
