-- Seals a new state. Stock Lua has no read-only tables, so a script sees each shared table through
-- an empty stand-in, and the registry maps the stand-in to the real one for the guards.
local registry, hooks, loading_redis = ...
local globals, pairs, type = _G, pairs, type
local getmetatable, setmetatable, setfenv = hooks.getmetatable, hooks.setmetatable, hooks.setfenv

local function seal(real, shown_metatable)
  local metatable = {
    __index = real,
    __newindex = hooks.refuse_write,
    __metatable = shown_metatable or false,
  }
  local stand_in = setmetatable({}, metatable)
  registry[stand_in] = real
  return stand_in, metatable
end

local strict = { __index = hooks.refuse_read }
local shown_strict = seal(strict)

dofile, loadfile, print, _G = nil
for name, value in pairs(globals) do
  if type(value) == "table" then
    globals[name] = seal(value)
  end
end
getmetatable("").__metatable = seal({ __index = string })

-- A table, since a userdata could be given a finalizer, which would run outside any script.
function newproxy(model)
  return setmetatable({}, model == true and {} or model and getmetatable(model) or nil)
end
registry[newproxy] = true

-- Lua makes these messages where it cannot survive a failed allocation, so they must exist already.
registry.messages = {
  "error in error handling",
  "C stack overflow",
  "cannot resume non-suspended coroutine",
}

local environment, environment_metatable = seal(globals, shown_strict)
_G = environment
setfenv(newproxy, environment)
setfenv(0, environment)

local loading_globals = { redis = seal(setmetatable(loading_redis, strict), shown_strict) }
return setmetatable(globals, strict), setmetatable(loading_globals, strict), environment_metatable
