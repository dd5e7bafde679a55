// The stored form of jobs in an app with no SQL database. It mirrors the tables, so that one worker serves both.
// Every key begins with KEYS[1], whose hash tag keeps them in one slot of a Cluster:
//
//   job:<id>            a hash of the job's fields
//   time:<state>        ids, scored by when the job is due, when its lease ends, or when it finished
//   ids:<state>[:name]  ids in the order they were added, for listing
//   ready:<name>        "<precedence> <run at> <id>" in the order of claiming
//   tenant:<digest>     the ids of one tenant's jobs, in the order they were added
//   keys, ticks         hashes of the latest job of each key, and of the last tick of each cron job
//
// ARGV[1] names an operation, and ARGV[2] is a JSON array of its arguments.
import { ENCODED_CRASH } from './job-store';
import { TENANT_DIGEST_LENGTH, tenantPrefix } from './origin';
import { RESTRICTED_PREFIX, RESTRICTED_TIME_OFFSET } from './stored-name';

export const SCRIPT = `
local CRASH = [[${ENCODED_CRASH}]]
local RESTRICTED_OFFSET = ${RESTRICTED_TIME_OFFSET}
local TENANT_PREFIX = [[${tenantPrefix('')}]]
local prefix = KEYS[1]
local clock = redis.call('time')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local function digits(number) return string.format('%.0f', number) end

local function load(id)
  local flat = redis.call('hgetall', prefix .. 'job:' .. id)
  if #flat == 0 then return nil end
  local job = {}
  for at = 1, #flat, 2 do job[flat[at]] = flat[at + 1] end
  for _, field in ipairs({ 'version', 'priority', 'attempts', 'maxAttempts', 'runAt' }) do
    job[field] = tonumber(job[field])
  end
  return job
end

local function position(job) return string.format('%07.0f %015.0f %s', 1000000 - job.priority, job.runAt, job.id) end

local function score(job, time)
  if job.state == 'ready' then return digits(job.runAt) end
  local isRestricted = string.find(job.name, '${RESTRICTED_PREFIX}', 1, true) == 1
  local isOffset = isRestricted and (job.state == 'scheduled' or job.state == 'running')
  return digits(isOffset and time + RESTRICTED_OFFSET or time)
end

local function tenantKey(job)
  if string.sub(job.trace or '', 1, #TENANT_PREFIX) ~= TENANT_PREFIX then return nil end
  return prefix .. 'tenant:' .. string.sub(job.trace, #TENANT_PREFIX + 1, #TENANT_PREFIX + ${TENANT_DIGEST_LENGTH})
end

local function unlist(job)
  redis.call('zrem', prefix .. 'time:' .. job.state, job.id)
  redis.call('zrem', prefix .. 'ids:' .. job.state, job.id)
  redis.call('zrem', prefix .. 'ids:' .. job.state .. ':' .. job.name, job.id)
  if job.state == 'ready' then redis.call('zrem', prefix .. 'ready:' .. job.name, position(job)) end
end

local function save(job, time, changes)
  if job.state then unlist(job) end
  local flat = {}
  for field, value in pairs(changes) do
    job[field] = value
    table.insert(flat, field)
    table.insert(flat, type(value) == 'number' and digits(value) or value)
  end
  redis.call('hset', prefix .. 'job:' .. job.id, unpack(flat))
  redis.call('zadd', prefix .. 'time:' .. job.state, score(job, time), job.id)
  redis.call('zadd', prefix .. 'ids:' .. job.state, 0, job.id)
  redis.call('zadd', prefix .. 'ids:' .. job.state .. ':' .. job.name, 0, job.id)
  if job.state == 'ready' then redis.call('zadd', prefix .. 'ready:' .. job.name, 0, position(job)) end
end

local function reference(job) return { id = job.id, name = job.name, version = job.version, priority = job.priority } end
local function record(job) job.runAt = digits(job.runAt) return job end

local function current(claim)
  local job = load(claim.id)
  return job and job.version == claim.version and job
end

local function before(state, time, limit)
  local key, jobs = prefix .. 'time:' .. state, {}
  for _, offset in ipairs({ 0, RESTRICTED_OFFSET }) do
    for _, id in ipairs(redis.call('zrangebyscore', key, digits(offset), digits(offset + time), 'limit', 0, limit)) do
      local job = load(id)
      if job then table.insert(jobs, job) else redis.call('zrem', key, id) end
    end
  end
  return jobs
end

local function earliest(state)
  local time
  for _, offset in ipairs({ 0, RESTRICTED_OFFSET }) do
    local first = redis.call('zrangebyscore', prefix .. 'time:' .. state, digits(offset), '+inf', 'withscores', 'limit', 0, 1)
    if first[2] then time = math.min(time or math.huge, first[2] - offset) end
  end
  return time
end

local function firstReady(names, limit, includesSuspects)
  local jobs = {}
  for _, name in ipairs(names) do
    local key, found, after = prefix .. 'ready:' .. name, 0, '-'
    repeat
      local members = redis.call('zrangebylex', key, after, '+', 'limit', 0, limit - found)
      for _, member in ipairs(members) do
        local job = load(string.sub(member, -36))
        if not job then redis.call('zrem', key, member)
        elseif includesSuspects or job.error ~= CRASH then
          table.insert(jobs, job)
          found = found + 1
        end
        after = '(' .. member
      end
    until #members == 0 or found == limit
  end
  if #names > 1 then table.sort(jobs, function(a, b) return position(a) < position(b) end) end
  return jobs
end

local function delivered(references)
  local jobs, seen = {}, {}
  for _, wanted in ipairs(references) do
    local job = not seen[wanted.id] and current(wanted)
    if job and job.state == 'ready' and job.name == wanted.name then
      table.insert(jobs, job)
      seen[job.id] = true
    end
  end
  return jobs
end

local ops = {}

function ops.holder(keyHash)
  local id = redis.call('hget', prefix .. 'keys', keyHash)
  return id and redis.call('hget', prefix .. 'job:' .. id, 'version') == '0' and id
end

function ops.add(fields, delay)
  local holder = fields.keyHash and ops.holder(fields.keyHash)
  if holder then return holder end
  if redis.call('exists', prefix .. 'job:' .. fields.id) == 1 then return fields.id end
  fields.runAt = fields.runAt or now + delay
  save({}, fields.runAt, fields)
  if tenantKey(fields) then redis.call('zadd', tenantKey(fields), 0, fields.id) end
  if fields.keyHash then redis.call('hset', prefix .. 'keys', fields.keyHash, fields.id) end
  return fields.id
end

function ops.addAll(jobs)
  for _, fields in ipairs(jobs) do ops.add(fields, 0) end
  return true
end

function ops.get(id)
  local job = load(id)
  return job and record(job) or false
end

function ops.getAll(ids)
  local jobs = {}
  for _, id in ipairs(ids) do jobs[#jobs + 1] = ops.get(id) or nil end
  return jobs
end

function ops.pageOfTenant(tenant, upTo, limit)
  local key, jobs = prefix .. 'tenant:' .. tenant, {}
  local ids = redis.call('zrevrangebylex', key, upTo, '-', 'limit', 0, limit)
  for _, id in ipairs(ids) do
    local state, name = unpack(redis.call('hmget', prefix .. 'job:' .. id, 'state', 'name'))
    if state then table.insert(jobs, { id = id, state = state, name = name }) else redis.call('zrem', key, id) end
  end
  return { jobs = jobs, last = ids[limit] }
end

function ops.list(lists, limit)
  local ids, jobs = {}, {}
  for _, list in ipairs(lists) do
    for _, id in ipairs(redis.call('zrevrange', prefix .. 'ids:' .. list, 0, limit - 1)) do table.insert(ids, id) end
  end
  table.sort(ids, function(a, b) return a > b end)
  for at = 1, math.min(#ids, limit) do table.insert(jobs, ops.get(ids[at]) or nil) end
  return jobs
end

function ops.counts(listsByState)
  local counts = {}
  for state, lists in pairs(listsByState) do
    counts[state] = 0
    for _, list in ipairs(lists) do counts[state] = counts[state] + redis.call('zcard', prefix .. 'ids:' .. list) end
  end
  return counts
end

function ops.longestWait() return now - math.min(earliest('ready') or now, earliest('scheduled') or now, now) end

function ops.retry(id)
  local job = load(id)
  if not job or (job.state ~= 'failed' and job.state ~= 'cancelled') then return false end
  save(job, now, { state = 'ready', version = job.version + 1, attempts = 0, runAt = now })
  return reference(job)
end

function ops.cancel(id)
  local job = load(id)
  if not job or (job.state ~= 'scheduled' and job.state ~= 'ready') then return false end
  save(job, now, { state = 'cancelled', version = job.version + 1 })
  return true
end

function ops.peek(name, limit)
  local jobs = firstReady({ name }, limit, true)
  for at, job in ipairs(jobs) do jobs[at] = reference(job) end
  return jobs
end

function ops.exchange(settlements, requests, lease, allowsSuspect)
  for _, settlement in ipairs(settlements) do
    local job, time = current(settlement), now + (settlement.delay or 0)
    if job then
      local changes = { state = settlement.state, version = job.version + 1, error = settlement.error }
      if settlement.state == 'ready' then changes.attempts = job.attempts - 1 end
      if settlement.state == 'scheduled' then changes.runAt = time end
      save(job, time, changes)
    end
  end
  local claims = {}
  for _, request in ipairs(requests) do
    local room = request.limit
    for _, job in ipairs(request.only and delivered(request.only) or firstReady(request.names, room, allowsSuspect)) do
      if room > 0 and (allowsSuspect or job.error ~= CRASH) then
        save(job, now + lease, {
          state = 'running', version = job.version + 1, attempts = job.attempts + 1, maxAttempts = request.maxAttempts })
        table.insert(claims, job)
        room = room - 1
        if job.error == CRASH then allowsSuspect = false end
      end
    end
  end
  return claims
end

function ops.renew(claims, lease)
  local lost = {}
  for at, claim in ipairs(claims) do
    local job = current(claim)
    if job then redis.call('zadd', prefix .. 'time:running', score(job, now + lease), claim.id)
    else table.insert(lost, at - 1) end
  end
  return lost
end

function ops.poll(names)
  local ready, due = {}, earliest('scheduled')
  for _, name in ipairs(names) do
    if redis.call('exists', prefix .. 'ready:' .. name) == 1 then table.insert(ready, name) end
  end
  return { ready = ready, dueIn = due and due - now, hasExpired = (earliest('running') or now) < now }
end

function ops.promote(limit)
  local jobs = before('scheduled', now, limit)
  for at, job in ipairs(jobs) do
    save(job, now, { state = 'ready' })
    jobs[at] = reference(job)
  end
  return jobs
end

function ops.recover(limit)
  local jobs = before('running', now - 1, limit)
  for at, job in ipairs(jobs) do
    local hasFailed = job.attempts >= job.maxAttempts
    save(job, now, { state = hasFailed and 'failed' or 'ready', version = job.version + 1, error = CRASH })
    jobs[at] = reference(job)
    jobs[at].hasFailed = hasFailed
  end
  return jobs
end

function ops.sweep(state, age, limit)
  local jobs = before(state, now - age, limit)
  for _, job in ipairs(jobs) do
    unlist(job)
    redis.call('del', prefix .. 'job:' .. job.id)
    if tenantKey(job) then redis.call('zrem', tenantKey(job), job.id) end
    if job.keyHash and redis.call('hget', prefix .. 'keys', job.keyHash) == job.id then
      redis.call('hdel', prefix .. 'keys', job.keyHash)
    end
  end
  return #jobs
end

function ops.lastTick(name)
  redis.call('hsetnx', prefix .. 'ticks', name, digits(now))
  return { last = tonumber(redis.call('hget', prefix .. 'ticks', name)), now = now }
end

function ops.tick(fields, last, time)
  if redis.call('hget', prefix .. 'ticks', fields.name) ~= digits(last) then return false end
  redis.call('hset', prefix .. 'ticks', fields.name, digits(time))
  ops.add(fields, 0)
  return true
end

function ops.readTicks() return { flat = redis.call('hgetall', prefix .. 'ticks'), now = now } end

function ops.writeTicks(entries)
  for _, entry in ipairs(entries) do redis.call('hset', prefix .. 'ticks', entry[1], digits(entry[2])) end
  return true
end

return cjson.encode({ ops[ARGV[1]](unpack(cjson.decode(ARGV[2]))) })
`;
