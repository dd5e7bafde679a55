// The stored form of jobs in an app with no SQL database. It mirrors the tables, so that one worker serves both.
// Every key begins with KEYS[1], whose hash tag keeps them in one slot of a Cluster:
//
//   job:<id>            a hash of the job's fields
//   time:<state>        ids, scored by when the job is due, when its lease ends, or when it finished
//   ids:<state>[:name]  ids in the order they were added, for listing
//   ready:<name>        "<precedence> <run at> <id>" in the order of claiming
//   keys, ticks         hashes of the latest job of each key, and of the last tick of each cron job
//
// ARGV[1] names an operation, and ARGV[2] is a JSON array of its arguments.
export const SCRIPT = `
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
  redis.call('zadd', prefix .. 'time:' .. job.state, digits(job.state == 'ready' and job.runAt or time), job.id)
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
  local jobs = {}
  for _, id in ipairs(redis.call('zrangebyscore', prefix .. 'time:' .. state, '-inf', digits(time), 'limit', 0, limit)) do
    local job = load(id)
    if job then table.insert(jobs, job) else redis.call('zrem', prefix .. 'time:' .. state, id) end
  end
  return jobs
end

local function earliest(state) return tonumber(redis.call('zrange', prefix .. 'time:' .. state, 0, 0, 'withscores')[2]) end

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
  if fields.keyHash then redis.call('hset', prefix .. 'keys', fields.keyHash, fields.id) end
  return fields.id
end

function ops.get(id)
  local job = load(id)
  return job and record(job) or false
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

function ops.counts(states)
  local counts = {}
  for _, state in ipairs(states) do counts[state] = redis.call('zcard', prefix .. 'ids:' .. state) end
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
  local jobs = {}
  for _, member in ipairs(redis.call('zrange', prefix .. 'ready:' .. name, 0, limit - 1)) do
    local job = load(string.sub(member, -36))
    if job then table.insert(jobs, reference(job)) else redis.call('zrem', prefix .. 'ready:' .. name, member) end
  end
  return jobs
end

function ops.exchange(settlements, requests, lease)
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
    for _, wanted in ipairs(request.only or ops.peek(request.name, request.limit)) do
      local job = current(wanted)
      if job and job.state == 'ready' and job.name == request.name then
        save(job, now + lease, {
          state = 'running', version = job.version + 1, attempts = job.attempts + 1, maxAttempts = request.maxAttempts })
        table.insert(claims, job)
      end
    end
  end
  return claims
end

function ops.renew(claims, lease)
  local lost = {}
  for at, claim in ipairs(claims) do
    if current(claim) then redis.call('zadd', prefix .. 'time:running', digits(now + lease), claim.id)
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

function ops.recover(failure, limit)
  local jobs = before('running', now - 1, limit)
  for at, job in ipairs(jobs) do
    local hasFailed = job.attempts >= job.maxAttempts
    save(job, now, { state = hasFailed and 'failed' or 'ready', version = job.version + 1, error = failure })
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

return cjson.encode({ ops[ARGV[1]](unpack(cjson.decode(ARGV[2]))) })
`;
