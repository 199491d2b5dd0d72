"""Ends a run with one line that says what was skipped and how to get it."""

import re

_LACKING = re.compile(r"(\S+) is not installed")


def pytest_unconfigure(config):
    # The only hook that runs after pytest's own last line.
    terminal = config.pluginmanager.get_plugin("terminalreporter")
    if terminal and not hasattr(config, "workerinput"):
        reasons = [report.longrepr[-1] for report in terminal.stats.get("skipped", ())]
        if reasons:
            terminal.write_line(summary(reasons))


def summary(reasons):
    tools = [found[1] for reason in reasons if (found := _LACKING.search(reason))]
    parts = []
    if tools:
        names = ", ".join(sorted(set(tools)))
        parts.append(f"{len(tools)} for lack of {names} (.ci/run installs what is missing)")
    if others := len(reasons) - len(tools):
        parts.append(f"{others} that cannot run here (ARGS=-rs says why)")
    return f"Skipped {' and '.join(parts)}."
