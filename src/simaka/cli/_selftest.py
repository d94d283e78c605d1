import click

from simaka._selftest import SUITES, run_suite
from simaka.cli._options import json_option
from simaka.cli._output import Exit, print_json


@click.command()
@json_option
def selftest(as_json: bool) -> Exit:
    """Run the published test vectors against this installation."""
    reports = [run_suite(name) for name in SUITES]
    failed, total = sum(len(report.failed) for report in reports), sum(report.checks for report in reports)
    if as_json:
        suites = [{"name": report.title, "checks": report.checks, "failed": report.failed} for report in reports]
        print_json({"ok": not failed, "suites": suites})
    else:
        for report in reports:
            click.echo(f"{'FAILED' if report.failed else 'ok':<7}{report.title} ({report.checks} checks)")
            for name in report.failed:
                click.echo(f"         {name}")
        click.echo(f"{total - failed} of {total} checks passed")
    return Exit.FAILED if failed else Exit.DONE
