"""A broker on the store that `version` left, and what people `held` then."""

import json
import shutil
from base64 import b64decode

import pytest

from tests.frozen.stage import HERE, staged


@pytest.fixture
def held(version, store_kind):
    return json.loads((HERE / version / store_kind / "held.json").read_text())


@pytest.fixture
async def broker(version, store_kind, store_settings, held, smtp, tmp_path, request):
    folder = HERE / version / store_kind
    if store_kind == "sqlite":
        store_settings = {"sqlite_db": str(shutil.copy(folder / "store.sqlite3", tmp_path))}
    else:
        client = request.getfixturevalue("redis_server").client
        for key, entry in json.loads((folder / "store.json").read_text()).items():
            lifetime = entry["milliseconds"] if entry["milliseconds"] > 0 else None
            client.set(key, b64decode(entry["value"]), px=lifetime)
    async with staged(held["settings"] | store_settings, held["now"] + 1, smtp) as broker:
        yield broker
