"""What the server tells its operator: a log line for each event, and counters."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from simaka._base import OPTION_OF, Failure, Reason, Success, require
from simaka._net import Warnings
from simaka.store._internal import Session

log = logging.getLogger("simaka.aaa")


class Report:
    def __init__(self, show_imsi: bool, log_result: Callable[[str], None] | None) -> None:
        self.show_imsi, self._log_result = show_imsi, log_result or partial(log.info, "%s")
        self.warn = Warnings(log)
        self.authentications: Counter[tuple[str, ...]] = Counter()
        self.terminations: Counter[tuple[str, ...]] = Counter()
        self.crashes: Counter[str] = Counter()
        """Background tasks that an unexpected exception has ended, by name."""
        self.dropped: dict[str, Mapping[str, int]] = {}
        """The counts of dropped packets, by protocol and then by cause."""
        self.gauges: dict[tuple[str, str], Callable[[], float]] = {}
        """The function that reads each gauge, under the gauge's name and help text."""

    def authentication(self, outcome: Success | Failure, client: str, station: str) -> None:
        method, kind = OPTION_OF[outcome.method] if outcome.method else "none", "fast" if outcome.fast else "full"
        run = f"imsi={self._masked(outcome.imsi)} method={method} kind={kind} client={client}"
        if station:
            run += f" station={station!r}"
        if isinstance(outcome, Success):
            self.authentications[method, kind, "accepted"] += 1
            self._log_result(f"accepted {run}")
        else:
            self.authentications[method, kind, outcome.reason] += 1
            word = "abandoned" if outcome.reason is Reason.ABANDONED else "rejected"
            self._log_result(f"{word} {run} reason={outcome.reason}: {outcome.message}")

    def termination(self, session: Session, problem: str | None) -> None:
        self.terminations[session.cause or "", "failed" if problem else "ended"] += 1
        what = f"session={session.id:016x} imsi={self._masked(session.imsi)} client={session.place.client}"
        if problem:
            log.warning("could not end %s cause=%s: %s", what, session.cause, problem)
        else:
            log.info("ended %s cause=%s", what, session.cause)

    def collect(self) -> Iterator[object]:
        """Yield the metrics. prometheus-client calls this for each scrape."""
        core = require("prometheus_client.core", "server", "metrics")
        dropped = {(protocol, cause): n for protocol, each in self.dropped.items() for cause, n in dict(each).items()}
        counters: list[tuple[str, str, list[str], Mapping[Any, int]]] = [
            ("authentications", "Finished conversations", ["method", "kind", "result"], self.authentications),
            ("terminations", "Sessions that a client was told to end", ["cause", "result"], self.terminations),
            (
                "task_failures",
                "Background tasks that an exception ended",
                ["task"],
                {(name,): n for name, n in dict(self.crashes).items()},
            ),
            ("dropped_packets", "Packets that got no answer", ["protocol", "cause"], dropped),
        ]
        for name, text, labels, counts in counters:
            family = core.CounterMetricFamily(f"simaka_{name}", text, labels=labels)
            for values, count in dict(counts).items():
                family.add_metric(list(map(str, values)), count)
            yield family
        for (name, text), read in list(self.gauges.items()):
            yield core.GaugeMetricFamily(f"simaka_{name}", text, value=read())

    def _masked(self, imsi: str | None) -> str:
        if imsi is None:
            return "unknown"
        return imsi if self.show_imsi else imsi[:5].ljust(len(imsi), "*")
