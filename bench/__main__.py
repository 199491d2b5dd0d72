"""Measures the broker beside its peers, on loopback. PORTIER names a Portier binary to include."""

import argparse
import os
import sys
import time
from pathlib import Path

from bench.lab import Lab, Plan
from bench.processes import BenchError
from bench.report import rewrite_docs, tables
from bench.rows import ROWS


def main():
    plan, names, write = _arguments()
    results = []
    for name in names:
        print(f"measuring {name}", end=" ", file=sys.stderr, flush=True)
        began = time.monotonic()
        with Lab(plan) as lab:
            results += ROWS[name](lab)
        print(f"({time.monotonic() - began:.0f} s)", file=sys.stderr)
    print(tables(results))
    if write:
        rewrite_docs(plan, results)


def _arguments():
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help=f"all, unless some are named: {', '.join(ROWS)}")
    add("--rounds", type=_within(int, 1, 25), default=Plan.rounds, help="turns for each side")
    add("--seconds", type=_within(float, 0.05, 10), default=Plan.seconds, help="length of a turn")
    add(
        "--scale",
        type=_within(float, 0.001, 1),
        default=Plan.scale,
        help="share of the usual tickets, polls and pending logins",
    )
    add("--earlier", default="ea16560", metavar="COMMIT", help="it competes too; '' for none")
    add("--write", action="store_true", help="rewrite the figures and the chart in docs/")
    given = parser.parse_args()
    portier = Path(os.environ["PORTIER"]).resolve() if os.environ.get("PORTIER") else None
    if unknown := [row for row in given.rows if row not in ROWS]:
        parser.error(f"no row is named {unknown[0]}; choose from {', '.join(ROWS)}")
    if given.write and (given.rows or given.scale != 1):
        parser.error("--write needs every row at full scale")
    if portier and not (portier.is_file() and os.access(portier, os.X_OK)):
        parser.error(f"PORTIER is not a program: {portier}")
    if not hasattr(os, "sched_setaffinity"):
        parser.error("pinning processes to cores needs Linux")
    plan = Plan(given.rounds, given.seconds, given.scale, portier, given.earlier)
    return plan, given.rows or ROWS, given.write


def _within(kind, least, most):
    def number(text):
        if not least <= kind(text) <= most:
            raise argparse.ArgumentTypeError(f"must be from {least} to {most}")
        return kind(text)

    return number


if __name__ == "__main__":
    try:
        main()
    except BenchError as error:
        sys.exit(f"bench: {error}")
