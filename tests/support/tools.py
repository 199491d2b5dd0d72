"""Other people's programs. A missing one skips its tests, except in CI, where it fails them."""

import fcntl
import functools
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from bench.processes import free_port as free_port

ROOT = Path(__file__).resolve().parents[2]
INTEROP = ROOT / "tests" / "interop"
BUILD = ROOT / "build" / "tests"


def missing(reason):
    """A reason of the form "NAME is not installed" puts NAME in the run's last line."""
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and CI skips nothing")
    pytest.skip(reason)


def program(*names):
    """The path of the first of these programs that is installed."""
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
    for name in names:
        if found := shutil.which(name, path=path):
            return found
    return missing(f"{names[0]} is not installed")


def shared(name):
    """A file or folder of the reference material that may lie beside the checkout."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path


def source_at(commit, folder):
    """Unpack the program as it was at a commit. A shallow clone or an archive lacks the history."""
    command = [program("git"), "archive", commit, "broker", "templates"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode != 0:
        missing(f"the history lacks {commit[:7]}; git fetch --unshallow brings it")
    subprocess.run([program("tar"), "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder


@functools.cache
def node_modules():
    """The folder of the npm packages in tests/interop/package.json, installed on first use."""
    folder, manifest = INTEROP / "node_modules", (INTEROP / "package.json").read_text()
    stamp = folder / ".installed"
    with _one_at_a_time("npm"):
        if not stamp.exists() or stamp.read_text() != manifest:
            flags = ["--no-package-lock", "--no-audit", "--no-fund", "--ignore-scripts"]
            _run([program("npm"), "install", *flags], INTEROP)
            stamp.write_text(manifest)
    return folder


@functools.cache
def go_program(name):
    """The path of tests/interop/go/NAME, built on first use."""
    with _one_at_a_time("go"):
        _run(
            [program("go"), "build", "-buildvcs=false", "-o", BUILD / name, f"./{name}"],
            INTEROP / "go",
        )
    return BUILD / name


@functools.cache
def jmacaroons():
    """The path of that library's jar, downloaded on first use."""
    jar, artifact = BUILD / "jmacaroons-0.5.0.jar", "com.github.nitram509:jmacaroons:0.5.0"
    with _one_at_a_time("maven"):
        if not jar.exists():
            flags = ["--quiet", f"-Dartifact={artifact}", f"-DoutputDirectory={BUILD}"]
            _run([program("mvn"), "dependency:copy", *flags], BUILD)
    return jar


@functools.cache
def oauth2_proxy():
    """Its path, built on first use. The first build takes some minutes."""
    package, built = "github.com/oauth2-proxy/oauth2-proxy/v7", BUILD / "oauth2-proxy"
    with _one_at_a_time("go"):
        command = [program("go"), "build", "-buildvcs=false", "-o", built, package]
        _run([program("nice"), *command], INTEROP / "oauth2-proxy")
    return built


@contextmanager
def _one_at_a_time(name):
    BUILD.mkdir(parents=True, exist_ok=True)
    with (BUILD / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _run(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


if __name__ == "__main__":
    node_modules()
    jmacaroons()
    oauth2_proxy()
    for source in sorted((INTEROP / "go").glob("*/main.go")):
        go_program(source.parent.name)
