"""`broker` commands, run with the settings of a broker that a test has started."""

import asyncio
import json
import tempfile

from click.testing import CliRunner

from broker.cli import main


def toml(values):
    """Settings as a file's text. One that is None is left out."""

    def pairs(table):
        return (f"{json.dumps(k)} = {spelled(v)}" for k, v in table.items() if v is not None)

    def spelled(value):
        return f"{{{', '.join(pairs(value))}}}" if isinstance(value, dict) else json.dumps(value)

    return "\n".join(pairs(values))


async def run(broker, *arguments, input=None, **changes):
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as config:
        config.write(toml(broker.values | changes))
        config.flush()
        line = [*map(str, arguments), "--config", config.name]
        return await asyncio.to_thread(
            CliRunner().invoke, main, line, input, catch_exceptions=False
        )
