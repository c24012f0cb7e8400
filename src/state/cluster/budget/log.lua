-- Replaces the lines up to `at` with `snapshot` if that line is still `last`, appends
-- `entry`, and returns the log. A line begins with the time at which it took effect.
local log, at, last, snapshot, entry = KEYS[1], ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local capacity, ttl = tonumber(ARGV[5]), tonumber(ARGV[6])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local stamp = string.format('%013d', now)

if snapshot ~= '' and redis.call('LINDEX', log, at) == last then
  redis.call('LSET', log, at, stamp .. snapshot)
  redis.call('LTRIM', log, at, -1)
end
if entry ~= '' and redis.call('LLEN', log) < capacity then
  redis.call('RPUSH', log, stamp .. entry)
  if redis.call('PTTL', log) < ttl then redis.call('PEXPIRE', log, ttl) end
end
return {now, redis.call('LRANGE', log, 0, capacity - 1)}
