-- wrk's script. Its arguments are the requests to send in turn, each as "METHOD path" or "METHOD path body".
-- Further lines of a request are its own headers. In a request, <7> stands for a number that counts up from 7.
local requests, at, count = {}, 0, 0

local function format(line)
  local method, path, body = line:match('^(%u+) (%S+) ?([^\n]*)')
  local headers = {}
  for name, value in pairs(wrk.headers) do headers[name] = value end
  for name, value in line:gmatch('\n([^:]+): ([^\n]*)') do headers[name] = value end
  if body == '' then body = nil else headers['Content-Type'] = 'application/json' end
  return wrk.format(method, path, headers, body)
end

function init(args)
  for _, line in ipairs(args) do
    local before, first, after = line:match('^(.*)<(%d+)>(.*)$')
    local fixed = not first and format(line)
    requests[#requests + 1] = function()
      if fixed then return fixed end
      count = count + 1
      return format(before .. string.format('%d', first + count - 1) .. after)
    end
  end
end

function request()
  at = at % #requests + 1
  return requests[at]()
end

function done(summary, latency)
  local e = summary.errors
  io.write(string.format('\n{"requests":%d,"microseconds":%d,"p99":%d,"failed":%d}\n', summary.requests,
    summary.duration, latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout))
end
