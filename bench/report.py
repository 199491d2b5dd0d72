"""The figures as Markdown, for the terminal and for docs/performance.md."""

import os
import platform
import re
import shutil
import subprocess
import textwrap
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import psutil

from bench.chart import chart
from bench.measuring import Figure, Side
from bench.processes import PEER_MODULE, ROOT, BenchError

PAGE = ROOT / "docs" / "performance.md"

_BLOCK = re.compile(r"(<!-- figures -->\n).*(<!-- end of figures -->)", re.DOTALL)
_SATURATED = 0.9
_NOISY = 0.15
_FOLDED = "<details>\n<summary>Rates and latencies</summary>\n\n{}\n\n</details>"


def tables(results, folding="{}"):
    """`folding` wraps the long table of rates."""
    figures = [each for each in results if isinstance(each, Figure)]
    sides = [each for each in results if isinstance(each, Side)]
    parts = [
        _table(("Figure", "Measured", "Range of rounds", "Target", "Met"), map(_figure, figures))
    ]
    if sides:
        heads = ("Work", "Who", "A second", "CPU each, µs", "p50, ms", "p90, ms", "p99, ms")
        rates = _table((*heads, "Server busy", "Load busy"), map(_side, sides), words=2)
        parts.append(folding.format(rates))
    parts += [
        f"The load was the limit for {each.name} ({each.work}), which can do more."
        for each in sides
        if each.per("load_cpu", "seconds") > _SATURATED
    ]
    if disturbed := {each.work for each in sides if each.per("foreign_cpu", "seconds") > _NOISY}:
        works = "; ".join(sorted(disturbed))
        parts.append(f"Other programs took over {_NOISY:.0%} of the server's core during: {works}.")
    return "\n\n".join(parts)


def rewrite_docs(plan, results, page=PAGE):
    """Replace the page's figures, and the chart beside it."""
    picture = page.with_suffix(".svg")
    block = "\n\n".join(
        [
            _machine(plan),
            f"![Operations a second, the broker beside its peers]({picture.name})",
            tables(results, _FOLDED),
        ]
    )
    text, found = _BLOCK.subn(lambda match: f"{match[1]}\n{block}\n\n{match[2]}", page.read_text())
    if not found:
        raise BenchError(f"{page} has lost the comments that mark its figures")
    picture.write_text(chart([each for each in results if isinstance(each, Side)]))
    page.write_text(text)


def _figure(figure):
    unit = f" {figure.unit}" if figure.unit else "×"
    target = ""
    if figure.at_least is not None:
        target = f"≥ {figure.at_least:g}{unit}"
    elif figure.at_most is not None:
        target = f"≤ {figure.at_most:g}{unit}"
    spread = " to ".join(map(_number, figure.spread or ()))
    met = {True: "yes", False: "**no**", None: ""}[figure.met]
    return figure.what, _number(figure.value) + unit, spread, target, met


def _side(side):
    return (
        side.work,
        side.name,
        _number(side.median("rate")),
        _number(side.per("server_cpu", "count") * 1e6),
        *(_number(side.median(each) * 1000) for each in ("p50", "p90", "p99")),
        *(f"{side.per(each, 'seconds'):.0%}" for each in ("server_cpu", "load_cpu")),
    )


def _machine(plan):
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    go = subprocess.run(["go", "env", "GOVERSION"], capture_output=True, text=True).stdout.strip()
    programs = [f"Python {platform.python_version()}", f"Go {go.removeprefix('go')}"]
    programs += [f"{name} {version(name)}" for name in ("aiohttp", "uvloop", "pymacaroons")]
    module = (PEER_MODULE / "go.mod").read_text()
    programs += [f"oauth2-proxy {each}" for each in re.findall(r"oauth2-proxy/v7 v(\S+)", module)]
    others = {"Redis": ["redis-server", "--version"], "Caddy": ["caddy", "version"]}
    for name, (program, asking) in (others | {"Portier": [plan.portier, "--version"]}).items():
        if program and shutil.which(program):
            said = subprocess.run([program, asking], capture_output=True, text=True).stdout
            programs.append(" ".join([name, *re.findall(r"\d+\.\d+\.\d+", said)[:1]]))
    return textwrap.fill(
        f"Measured on {datetime.now(UTC):%Y-%m-%d}, in {plan.rounds} rounds of {plan.seconds:g} s, "
        f"on {len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()} "
        f"with {psutil.virtual_memory().total / 2**30:.0f} GiB under Linux. {', '.join(programs)}.",
        width=100,
    )


def _number(value):
    size = abs(value)
    return f"{value:,.{0 if size >= 100 else 1 if size >= 10 else 2}f}"


def _table(heads, rows, words=1):
    """The first `words` columns are text, and the rest numbers."""
    cells = [list(heads), *map(list, rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * (n - 1) + ("-" if at < words else ":") for at, n in enumerate(widths)])

    def line(row):
        padded = [
            (str.ljust if at < words else str.rjust)(cell, widths[at])
            for at, cell in enumerate(row)
        ]
        return f"| {' | '.join(padded)} |"

    return "\n".join(map(line, cells))
