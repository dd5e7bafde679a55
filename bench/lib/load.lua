-- wrk's script. Its arguments are the requests to send in turn, each as "METHOD path" or "METHOD path body".
local requests, at = {}, 0

function init(args)
  for _, line in ipairs(args) do
    local method, path, body = line:match('^(%u+) (%S+) ?(.*)$')
    local headers = {}
    for name, value in pairs(wrk.headers) do headers[name] = value end
    if body == '' then body = nil else headers['Content-Type'] = 'application/json' end
    requests[#requests + 1] = wrk.format(method, path, headers, body)
  end
end

function request()
  at = at % #requests + 1
  return requests[at]
end

function done(summary, latency)
  local e = summary.errors
  io.write(string.format('\n{"requests":%d,"microseconds":%d,"p99":%d,"failed":%d}\n', summary.requests,
    summary.duration, latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout))
end
