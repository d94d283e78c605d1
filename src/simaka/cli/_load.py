import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from simaka._base import OPTION_OF, Method, UsageError, printable
from simaka.cli._carrier_options import apn_attributes, diameter_options, interface_for
from simaka.cli._options import FILE, address, json_option, method_option, refuse_typed, secret_option
from simaka.cli._output import Exit, print_json, print_values
from simaka.cli._store import print_warnings
from simaka.subscribers import read_subscribers
from simaka.testing import LoadReport, LoadTarget, run_load

_DIAMETER_ONLY = ("origin_host", "origin_realm", "destination_realm", "network_name", "tls", "sctp")
_PASSED_ON = ("count", "duration", "rate", "in_flight", "fast_share", "processes", "realm", "mnc_length")
_PERCENTILES = {"p50": 50, "p90": 90, "p99": 99, "p99.9": 99.9, "max": 100}
_SECONDS_BETWEEN_LINES = 10
_BAR = 24


@click.command()
@click.option("--radius", type=address(1812), help="The RADIUS server to put load on.")
@secret_option("--secret", metavar="TEXT", help="The RADIUS secret shared with the server.")
@click.option(
    "--diameter", type=address(3868), help="The Diameter server or relay to put load on, instead of --radius."
)
@click.option(
    "--subscribers",
    "file",
    type=FILE,
    required=True,
    metavar="FILE",
    help="The file of subscribers to authenticate, with their keys.",
)
@click.option("--count", type=int, metavar="N", help="Make exactly this many authentications.")
@click.option("--duration", type=float, metavar="SECONDS", help="Start no more authentications after this time.")
@click.option(
    "--rate",
    type=float,
    metavar="N",
    help="Start this many authentications each second.  [default: as many as possible]",
)
@click.option(
    "--in-flight",
    type=int,
    default=32,
    show_default=True,
    metavar="N",
    help="The most authentications that run at once.",
)
@click.option(
    "--fast-share", type=float, default=0.0, metavar="0..1", help="The share of fast re-authentications.  [default: 0]"
)
@click.option(
    "--processes",
    type=int,
    default=1,
    show_default=True,
    metavar="N",
    help="Share the work among this many processes. Several add -1, -2 and so on to the first label of --origin-host.",
)
@method_option(default="aka-prime", show_default=True)
@click.option("--realm", metavar="REALM", help="The realm of the identities, instead of the one derived from the IMSI.")
@click.option(
    "--mnc-length",
    type=click.IntRange(2, 3),
    default=2,
    metavar="2|3",
    help="The number of digits in the MNC of the IMSIs.  [default: 2]",
)
@click.option("--apn", metavar="APN", help="The APN to ask for.")
@diameter_options()
@click.option("--network-name", metavar="NAME", help="The access network identity (ANID) to send over Diameter.")
@click.option("--timeout", type=float, default=10.0, show_default=True, help="The seconds to wait for each answer.")
@json_option
def load(file: Path, method: Method, as_json: bool, **options: Any) -> Exit:
    """Put load on a server of your own, and check the keys of every authentication.

    Ctrl-C completes the authentications in flight, and then prints the report.
    """
    if options["count"] is None and options["duration"] is None:
        raise UsageError("give --count, --duration or both")
    target = _target(method, options)
    subscribers = read_subscribers(file, on_report=print_warnings)
    with _interruption() as is_interrupted, _progress(options["duration"]) as show:
        plan = {name: options[name] for name in _PASSED_ON}
        report = run_load(target, subscribers, method=method, on_progress=show, stop=is_interrupted, **plan)
    if as_json:
        print_json(_document(report, method))
    else:
        _print(report, method)
    return Exit.INTERRUPTED if report.stopped else Exit.FAILED if report.failed else Exit.DONE


def _target(method: Method, options: dict[str, Any]) -> LoadTarget:
    if (options["radius"] is None) == (options["diameter"] is None):
        raise UsageError("give either --radius or --diameter")
    if options["diameter"]:
        return LoadTarget.diameter(
            *options["diameter"],
            interface=interface_for(method, options),
            **{name: options[name] for name in (*_DIAMETER_ONLY, "apn", "timeout")},
        )
    refuse_typed("is for --diameter", "interface", *_DIAMETER_ONLY)
    if options["secret"] is None:
        raise UsageError("--radius needs --secret")
    return LoadTarget.radius(
        *options["radius"], secret=options["secret"], timeout=options["timeout"], attributes=apn_attributes(options)
    )


@contextmanager
def _interruption() -> Iterator[Callable[[], bool]]:
    """Yield a function that says whether Ctrl-C was pressed. A second Ctrl-C ends the command at once."""
    pressed = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield pressed.is_set
        return

    def on_signal(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, on_signal)
    try:
        yield pressed.is_set
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def _progress(duration: float | None) -> Iterator[Callable[[LoadReport], None]]:
    """Yield a function that draws a bar on a terminal, and elsewhere writes a line every ten seconds."""
    on_terminal, lines, width = sys.stderr.isatty(), 0, 0

    def show(report: LoadReport) -> None:
        nonlocal lines, width
        text = f"{report.seconds:.0f} s: {report.succeeded} succeeded, {report.failed} failed, {report.rate:.0f}/s"
        if on_terminal:
            shares = report.count / report.planned if report.planned else 0, duration and report.seconds / duration
            done = min(1, max(each or 0 for each in shares))
            text = f"[{'#' * int(done * _BAR):-<{_BAR}}] {text}".ljust(width)
            width = len(text)
            click.echo(f"\r{text}", nl=False, err=True)
        elif report.seconds >= (lines + 1) * _SECONDS_BETWEEN_LINES:
            lines += 1
            click.echo(text, err=True)

    try:
        yield show
    finally:
        if width:
            click.echo(f"\r{' ' * width}\r", nl=False, err=True)


def _milliseconds(report: LoadReport) -> dict[str, float | None]:
    times = {name: report.percentile(percent) for name, percent in _PERCENTILES.items()}
    return {name: seconds and round(seconds * 1000, 3) for name, seconds in times.items()}


def _document(report: LoadReport, method: Method) -> dict[str, object]:
    counts = ("planned", "count", "succeeded", "failed", "full", "fast", "resynchronised", "stopped")
    return {
        "ok": not (report.failed or report.stopped),
        "method": OPTION_OF[method],
        **{name: getattr(report, name) for name in counts},
        "seconds": round(report.seconds, 3),
        "rate": round(report.rate, 3),
        "latency_ms": _milliseconds(report),
        "failures": {reason: {"count": n, "example": report.examples[reason]} for reason, n in report.failures.items()},
        "client_busy": round(report.client_busy, 3),
        "client_cpu_seconds": round(report.client_cpu_seconds, 3),
        "client_is_bottleneck": report.client_is_bottleneck,
        "warnings": report.warnings,
    }


def _print(report: LoadReport, method: Method) -> None:
    kinds = f"{report.full} full, {report.fast} fast"
    kinds += f", {report.resynchronised} after a resynchronisation" if report.resynchronised else ""
    values = {
        "authentications": f"{report.count} of {method} in {report.seconds:.2f} s" + ", interrupted" * report.stopped,
        "succeeded": f"{report.succeeded} with matching keys ({kinds})",
        "rate": f"{report.rate:.1f} a second",
        "time in ms": [f"{name} {ms:.1f}" for name, ms in _milliseconds(report).items() if ms is not None],
        "client busy": f"{report.client_busy:.0%}",
        "failed": report.failed,
    }
    print_values(values, as_json=False)
    for reason, count in report.failures.items():
        click.echo(f"  {count} {reason}, such as: {printable(report.examples[reason])}")
    for warning in report.warnings:
        click.echo(warning)
