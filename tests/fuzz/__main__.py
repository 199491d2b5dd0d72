"""Run one target under atheris: python -m tests.fuzz TARGET [libFuzzer's flags]"""

import importlib
import re
import sys
from pathlib import Path

import atheris

from tests.fuzz import TARGETS

BUILD = Path(__file__).resolve().parents[2] / "build" / "fuzz"


def main(name, flags):
    with atheris.instrument_imports(include=["broker"]):
        target = importlib.import_module(f"tests.fuzz.{name}")
    corpus = BUILD / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.SEEDS):
        (corpus / f"seed-{number}").write_bytes(seed)
    # Coverage cannot see into regular expressions and C, so the seeds' words are offered too.
    words = {word for seed in target.SEEDS for word in re.findall(rb"\w{2,16}|\W{1,4}", seed)}
    dictionary = BUILD / f"{name}.dict"
    dictionary.write_text("".join(f'"{_escaped(word)}"\n' for word in sorted(words)))

    def run(data):
        target.check(data)

    usual = ["-max_total_time=180", "-max_len=2048", "-timeout=20", f"-artifact_prefix={corpus}-"]
    usual += [f"-dict={dictionary}", "-print_final_stats=1"]
    atheris.Setup([name, str(corpus), *usual, *flags], run)
    atheris.Fuzz()


def _escaped(word):
    return "".join(f"\\x{byte:02x}" for byte in word)


if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
    sys.exit(f"{__doc__}\nTARGET is one of {', '.join(TARGETS)}")
main(sys.argv[1], sys.argv[2:])
