"""Every write is one call of this script, which makes it safe to send again.

The script leaves a receipt under the operation's random id, in the key's own cluster slot.
A repeat finds the receipt and returns the first outcome, on a promoted replica too.
The first copy may also be the last to arrive, so a repeat makes the receipt last much longer.
"""

import hashlib
import os

from broker.store.lifetime import milliseconds
from broker.store.redis.link import Command

VERSION = 1
RECEIPT_MILLISECONDS = 15_000
REPEATED_RECEIPT_MILLISECONDS = 3_600_000  # TCP goes on trying for about a quarter of an hour.

SOURCE = f"""
local key, receipt = KEYS[1], KEYS[2] or table.remove(ARGV, 1)
local receipt_ttl, operation, ttl = ARGV[1], ARGV[2], ARGV[3]

local earlier = redis.call('GET', receipt)
if earlier then
  -- A write, so that a WAIT after the repeat covers the first attempt as well.
  redis.call('PEXPIRE', receipt, {REPEATED_RECEIPT_MILLISECONDS})
  return earlier
end

local function set(value)
  if ttl == '' then redis.call('SET', key, value)
  elseif ttl == '0' then redis.call('DEL', key)
  else redis.call('SET', key, value, 'PX', ttl) end
end

-- An outcome is '-' for nothing or no, else '+' and the result.
local outcome = '-'
if operation == 'put' then
  set(ARGV[4])
  outcome = '+'
elseif operation == 'take' then
  -- Not GETDEL: a server before 6.2 would let the broker start, then fail every login.
  local value = redis.call('GET', key)
  if value then
    redis.call('DEL', key)
    outcome = '+' .. value
  end
elseif operation == 'swap' then
  if redis.call('GET', key) == (ARGV[5] or false) then
    set(ARGV[4])
    outcome = '+'
  end
elseif operation == 'count' then
  local value, step = redis.call('GET', key), tonumber(ARGV[4])
  if value or step > 0 then
    if value and not (step > 0 and ARGV[5] == '1') then
      ttl = string.format('%d', math.max(0, redis.call('PTTL', key)))
    end
    value = string.format('%d', math.max(0, tonumber(value or 0) + step))
    set(value)
    outcome = '+' .. value .. ' ' .. ttl
  end
end

redis.call('SET', receipt, outcome, 'PX', receipt_ttl)
return outcome
"""
_SHA = hashlib.sha1(SOURCE.encode(), usedforsecurity=False).hexdigest().encode()


def redis_key(key: str) -> bytes:
    """The braces choose the cluster slot. No key of Portier's has this prefix."""
    return b"broker:{%d:%b}" % (VERSION, key.encode())


def store_key(name: bytes) -> str:
    return name.partition(b"%d:" % VERSION)[2][:-1].decode()


def call(name: bytes, operation: bytes, ttl: float | None, *arguments: bytes | int) -> Command:
    receipt = b"%b:%b" % (name, os.urandom(12).hex().encode())
    lifetime = b"" if ttl is None else milliseconds(ttl)
    return (
        b"EVALSHA",
        _SHA,
        2,
        name,
        receipt,
        RECEIPT_MILLISECONDS,
        operation,
        lifetime,
        *arguments,
    )


def repeat(command: Command) -> Command:
    """The same call, for when an earlier copy may still be on its way."""
    return (*command[:5], REPEATED_RECEIPT_MILLISECONDS, *command[6:])


def for_moving_slot(command: Command) -> Command:
    """There Redis refuses a call that declares two keys, unless both exist.

    So a first copy declares no receipt. A repeat must, since its receipt may be yet to arrive.
    """
    is_repeat = command[5] == REPEATED_RECEIPT_MILLISECONDS
    return command if is_repeat else (*command[:2], 1, *command[3:])


def result(outcome: bytes) -> bytes | None:
    return outcome[1:] if outcome.startswith(b"+") else None
