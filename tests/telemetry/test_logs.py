import json
import logging
import os
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.telemetry import audit, logging_to
from broker.telemetry.lines import json_line, text_line

hostile = st.text(st.characters() | st.sampled_from('\n\r\x1b\x85\u2028\ud800"\\ ='), max_size=60)


@pytest.fixture
def logged(tmp_path):
    def run(action, log_format="json", level="info"):
        with (tmp_path / "log").open("wb") as file, logging_to(file.fileno(), log_format, level):
            action()
        lines = (tmp_path / "log").read_text().splitlines()
        return [json.loads(line) for line in lines] if log_format == "json" else lines

    return run


@given(hostile, hostile, st.sampled_from([text_line, json_line]))
def test_no_text_can_forge_a_line(message, value, form):
    line = form(0, "info", "audit", message, {"detail": value}).decode()

    assert line.endswith("\n")
    assert line[:-1].isprintable()


@given(hostile)
def test_no_text_can_forge_a_field(value):
    as_json = json.loads(json_line(0, "info", "audit", "refusal", {"detail": value}))
    as_text = text_line(0, "info", "audit", "refusal", {"detail": value}).decode()

    assert list(as_json) == ["time", "level", "logger", "message", "detail"]
    assert re.fullmatch(r'\S+ info audit: refusal detail=([^ "=]+|"([^"\\]|\\.)*")\n', as_text)


def test_an_audit_line_is_written_at_every_level(logged):
    def act():
        logging.getLogger("broker.test").info("chatter")
        audit("token", email="a@example.com", service=None, ttl=600, note="two words")

    [line] = logged(act, "text", "error")

    assert re.fullmatch(
        r'[-\d]{10}T[:.\d]{12}Z info audit: token email=a@example.com ttl=600 note="two words"',
        line,
    )


def test_long_values_are_clipped(logged):
    [entry] = logged(lambda: audit("refusal", detail="x" * 100_000))

    assert len(entry["detail"]) < 400


def test_a_traceback_gives_places_but_not_what_a_library_quoted(logged):
    def act():
        try:
            int("sesame")
        except ValueError:
            logging.getLogger("broker.test").exception("it failed")

    [entry] = logged(act)

    assert re.match(r"ValueError < telemetry/test_logs.py:\d+", entry["traceback"])
    assert "sesame" not in str(entry)


def test_a_traceback_names_a_missing_module(logged):
    error = ModuleNotFoundError("sesame", name="webauthn")

    [entry] = logged(lambda: logging.getLogger("broker.test").error("it failed", exc_info=error))

    assert entry["traceback"] == "ModuleNotFoundError: webauthn"


def test_libraries_stay_quiet_and_asyncio_shows_no_arguments(logged):
    def act():
        logging.getLogger("aiohttp.access").info("GET /confirm?code=sesame")
        logging.getLogger("asyncio").error("Exception in callback f('sesame')\nhandle: sesame")

    assert [entry["message"] for entry in logged(act, level="debug")] == ["Exception in callback f"]


def test_a_stalled_reader_costs_lines_and_is_told_how_many():
    reading, writing = os.pipe()
    lost, kept = [], 0
    with os.fdopen(reading) as log, logging_to(writing, "json", "info", lambda: lost.append(1)):
        for number in range(25_000):
            audit("discharge", number=number)
        while "lost" not in (entry := json.loads(log.readline())):
            kept += 1
    os.close(writing)

    assert entry["lost"] == len(lost) == 25_000 - kept > 0
