"""The two log formats. In both, an entry is one line of printable text, whatever it holds."""

import json
import re
import time
from collections.abc import Mapping
from functools import lru_cache

Fields = Mapping[str, str | int | None]

_MAX_VALUE = 300
_is_bare = re.compile(r"[A-Za-z0-9_.:/@+-]{1,300}").fullmatch
_quote = json.encoder.encode_basestring_ascii


def text_line(now: float, level: str, source: str, message: str, fields: Fields) -> bytes:
    if not message.isprintable():
        message = _quote(message)
    line = f"{_timestamp(now)} {level} {source}: {message}"
    for name, value in fields.items():
        if isinstance(value, str) and not _is_bare(value):
            line += f" {name}={_quote(_clip(name, value))}"
        elif value is not None:
            line += f" {name}={value}"
    return f"{line}\n".encode()


def json_line(now: float, level: str, source: str, message: str, fields: Fields) -> bytes:
    line = f'{{"time":"{_timestamp(now)}","level":"{level}","logger":"{source}"'
    line += f',"message":{_quote(message)}'
    for name, value in fields.items():
        if isinstance(value, str):
            line += f',"{name}":{_quote(_clip(name, value))}'
        elif value is not None:
            line += f',"{name}":{value:d}'
    return f"{line}}}\n".encode()


def _clip(name: str, value: str) -> str:
    if len(value) <= _MAX_VALUE or name == "traceback":
        return value
    return value[:_MAX_VALUE] + "..."


def _timestamp(now: float) -> str:
    seconds, milliseconds = divmod(int(now * 1000), 1000)
    return f"{_spell(seconds)}.{milliseconds:03}Z"


@lru_cache(maxsize=1)
def _spell(seconds: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(seconds))
