"""The benchmark runs, checks what it is told, and can write its page. No test judges speed."""

import os
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from bench import crowd
from bench.gate import checking
from bench.lab import Lab, Plan
from bench.measuring import Side, measure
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


def test_the_gate_admits_the_benchmarks_members_guests_and_tokens_as_its_peer_does(lab):
    sides = [each for each in ROWS["gate"](lab) if isinstance(each, Side)]

    assert {"broker", "oauth2-proxy", "guests", "tokens"} <= {each.name for each in sides}
    assert all(each.rounds[0].count for each in sides)


def test_a_check_that_names_the_wrong_person_ends_the_run(lab):
    server, config = lab.broker_with(crowd.settings_for(people=1, sites=1))
    [member], _, _ = crowd.gather(config, members=1)

    with pytest.raises(BenchError, match="Remote-User: another"):
        checking(lab, server, [replace(member, address="another@bench.example")])
