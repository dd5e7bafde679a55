// The Lua scripts that keep one tag's key. The key holds
//
//   <microsecond of the last invalidation, or 0> <random version>
//
// and, while the tag is in doubt (see ../commit-window.ts), also
//
//   --<millisecond at which the version ends>--<mark id>-<millisecond at which the mark ends>--<mark id>-...
//
// Each commit under way has one mark. The marks are in the tag's own key so that Redis can't evict them and
// keep the version. They use only hex digits and dashes, which every reader of format 1 takes for a version.
//
// In every script ARGV[1] is a new random version, and ARGV[2] is the least time to keep the key, in ms.
import { DOUBT_DURATION, LIFETIME_IN_DOUBT } from '../commit-window';

/** How long the time of an invalidation is kept. A request that has been under way for longer stores nothing. */
export const INVALIDATION_RETENTION = 60_000;

/** Separates a version from its marks. */
export const MARK_SEPARATOR = '--';

/** While a tag is in doubt, a request may store its response only if it began within this many ms. */
const MAX_REQUEST_AGE_IN_DOUBT = 1000;
const MAX_MARKS = 64;

const READ = `
local time = redis.call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = math.floor(micros / 1000)
local value = redis.pcall('GET', KEYS[1])
local at, version = string.match(type(value) == 'string' and value or '', '^(%d+) ([%x-]+)$')
local marks, count, versionEnd = {}, 0, 0
if at then
  at = tonumber(at)
  local plain, ending, rest = string.match(version, '^(.-)%-%-(%d+)(%-%-.*)$')
  if plain then
    version, versionEnd = plain, tonumber(ending)
    for id, markEnd in string.gmatch(rest, '%-%-(%x+)%-(%d+)') do marks[id], count = tonumber(markEnd), count + 1 end
  end
end

local function current() return string.format('%.0f %s', at, version) end

-- A Redis that is out of memory lets a script go on writing once it has deleted something.
local function write(isUrgent)
  local text = current()
  if next(marks) then text = text .. string.format('--%.0f', versionEnd) end
  for id, markEnd in pairs(marks) do text = text .. string.format('--%s-%.0f', id, markEnd) end
  local left = redis.call('PTTL', KEYS[1])
  if isUrgent then redis.call('DEL', KEYS[1]) end
  redis.call('SET', KEYS[1], text, 'PX', string.format('%.0f', math.max(left, tonumber(ARGV[2]))))
end

local function newVersion(invalidatedAt)
  at, version, versionEnd = invalidatedAt, ARGV[1], now + ${LIFETIME_IN_DOUBT}
  for id, markEnd in pairs(marks) do if markEnd <= now then marks[id] = nil end end
end

local function endVersionIfDue()
  if count == 0 or now < versionEnd then return false end
  newVersion(math.max(at, micros - ${MAX_REQUEST_AGE_IN_DOUBT * 1000}))
  return true
end

-- If Redis evicts keys, a missing key may have recorded an invalidation a moment ago.
local function create()
  local stats = redis.pcall('INFO', 'stats')
  newVersion(type(stats) == 'string' and string.find(stats, 'evicted_keys:0\\r', 1, true) and 0 or micros)
end
`;

/** Returns the version, which it makes if there is none, and the microseconds since the last invalidation. */
export const CLAIM = `${READ}
if not at then
  create()
  write(false)
elseif endVersionIfDue() then
  write(true)
elseif redis.call('PTTL', KEYS[1]) < tonumber(ARGV[2]) then
  redis.call('PEXPIRE', KEYS[1], ARGV[2])
end
return { current(), micros - at }`;

/** Returns the version of a tag that was seen to be in doubt. */
export const CHECK = `${READ}
if not at then return '' end
if endVersionIfDue() then write(true) end
return current()`;

/** Adds or renews the mark ARGV[3]. Marks past the limit share the id 0, which is only removed by its time. */
export const MARK = `${READ}
if not at then create() end
if count == 0 then versionEnd = now + ${LIFETIME_IN_DOUBT} end
endVersionIfDue()
marks[(marks[ARGV[3]] or count < ${MAX_MARKS}) and ARGV[3] or '0'] = now + ${DOUBT_DURATION}
write(true)`;

/** Removes the mark ARGV[3] and keeps the version, for a transaction that rolled back. */
export const UNMARK = `${READ}
if not marks[ARGV[3]] then return end
marks[ARGV[3]] = nil
write(true)`;

/** Gives the tag a new version, and removes the mark ARGV[3]. The marks of other commits stay. */
export const INVALIDATE = `${READ}
marks[ARGV[3]] = nil
newVersion(micros)
write(true)`;

/** Deletes the key to make room. A key that still records a mark or a recent invalidation is left to expire. */
export const EVICT = `${READ}
if count > 0 or (at and micros - at < ${INVALIDATION_RETENTION * 1000}) then
  redis.call('PEXPIRE', KEYS[1], count > 0 and ${DOUBT_DURATION} or ${INVALIDATION_RETENTION})
else
  redis.call('DEL', KEYS[1])
end`;
