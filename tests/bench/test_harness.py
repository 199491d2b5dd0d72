"""The benchmark runs, checks what it is told, and can write its page. No test judges speed."""

import os
from xml.etree import ElementTree

import pytest

from bench.lab import Lab, Plan
from bench.measuring import measure
from bench.processes import BenchError
from bench.report import PAGE, rewrite_docs
from bench.rows import ROWS
from tests.support.tools import missing, program

TINY = Plan(rounds=1, seconds=0.05, scale=0.005)


@pytest.fixture
def lab():
    program("go")
    if not hasattr(os, "sched_setaffinity"):
        missing("pinning processes to cores needs Linux")
    with Lab(TINY) as lab:
        yield lab


def test_a_run_rewrites_only_the_figures_and_the_chart(lab, tmp_path):
    program("redis-server")
    results = [*ROWS["box"](lab), *ROWS["logins-redis"](lab)]
    page = tmp_path / PAGE.name
    page.write_text(PAGE.read_text())

    rewrite_docs(TINY, results, page)

    before, after = (each.read_text().partition("<!-- figures -->") for each in (PAGE, page))
    assert after[0] == before[0]
    figures, _, rest = after[2].partition("<!-- end of figures -->")
    assert before[2].endswith(rest)
    assert "Box discharges: broker ÷ Go httpbakery" in figures
    assert "Logins, Redis" in figures
    assert "Portier" not in figures
    assert "Go httpbakery" in ElementTree.parse(page.with_suffix(".svg")).getroot().itertext()


def test_a_discharge_that_does_not_verify_ends_the_run(lab):
    with pytest.raises(BenchError, match="token"):
        measure(lab.bare_handler("fly", tickets=1), count=1)
