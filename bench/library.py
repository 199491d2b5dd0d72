"""Parsing and verifying a bundle in this process, with our library and with pymacaroons."""

import itertools
import json
import os
import subprocess
import sys
import time
from dataclasses import astuple
from statistics import quantiles

import pymacaroons

from bench.measuring import Round
from bench.processes import ROOT, BenchError
from broker.macaroons import verify

_KEY = b"the root key of the benchmark"
_CAVEATS = ("account = 3735928559", "op = read", "path = /reports", "tier = gold", "region = eu")
_OF_DISCHARGE = "checked = yes"


def contenders(version):
    bundles = [_bundle(number, version) for number in range(200)]
    for check in (_ours, _theirs):
        _must_refuse(check, _bundle(0, version, key=b"another key"))
    return {"broker": _timed(_ours, bundles), "pymacaroons": _timed(_theirs, bundles)}


def from_source(folder, version):
    """Our library as it is in another folder. Each turn is a process, which times itself."""

    def contender(seconds):
        command = [sys.executable, "-m", "bench.library", str(version), str(seconds)]
        said = subprocess.check_output(command, cwd=folder, env={"PYTHONPATH": ROOT})
        return Round(*json.loads(said))

    return contender


def _bundle(number, version, key=_KEY):
    root = pymacaroons.Macaroon("https://service.example", f"id-{number}", key, version=version)
    for caveat in _CAVEATS:
        root.add_first_party_caveat(caveat)
    caveat_key, ticket = os.urandom(32), os.urandom(48).hex()
    root.add_third_party_caveat("https://broker.example", caveat_key, ticket)
    discharge = pymacaroons.Macaroon("https://broker.example", ticket, caveat_key, version=version)
    discharge.add_first_party_caveat(_OF_DISCHARGE)
    return f"{root.serialize()},{root.prepare_for_request(discharge).serialize()}"


def _ours(bundle):
    verify(bundle, _KEY).clear(*_CAVEATS, _OF_DISCHARGE)


def _theirs(bundle):
    root, *discharges = map(pymacaroons.Macaroon.deserialize, bundle.split(","))
    verifier = pymacaroons.Verifier()
    for caveat in (*_CAVEATS, _OF_DISCHARGE):
        verifier.satisfy_exact(caveat)
    verifier.verify(root, _KEY, discharges)


def _must_refuse(check, forged):
    try:
        check(forged)
    except Exception:
        return
    raise BenchError(f"{check.__name__} accepted a forged bundle")


def _timed(check, bundles):
    def contender(seconds):
        marks, cpu = [time.perf_counter()], time.process_time()
        for bundle in itertools.cycle(bundles):
            check(bundle)
            marks.append(time.perf_counter())
            if len(marks) > 2 and marks[-1] - marks[0] >= seconds:
                break
        cpu = time.process_time() - cpu
        cuts = quantiles([b - a for a, b in itertools.pairwise(marks)], n=100)
        return Round(len(marks) - 1, marks[-1] - marks[0], cpu, 0, cuts[49], cuts[89], cuts[98])

    return contender


if __name__ == "__main__":
    turn = contenders(int(sys.argv[1]))["broker"]
    turn(0.05)
    print(json.dumps(astuple(turn(float(sys.argv[2])))))
