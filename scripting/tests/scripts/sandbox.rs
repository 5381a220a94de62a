//! What scripts cannot do.

use crate::host::Host;

#[test]
fn shared_tables_are_read_only() {
    let scripts = [
        "a = 1",
        "redis = nil",
        "KEYS = {}",
        "_G._G.a = 1",
        "redis.call = nil",
        "cjson.encode = nil",
        "rawset(_G, 'a', 1)",
        "rawget(_G, 'math').pi = 3",
        "setmetatable(_G, nil)",
        "setmetatable(string, {})",
        "getmetatable(_G).__index = nil",
        "getmetatable('').__index = nil",
        "getmetatable('').__index.len = nil",
        "table.insert(table, 1)",
        "table.remove(bit)",
        "table.sort(struct)",
        "select(2, pairs(redis)).call = nil",
        "for _, v in pairs(_G) do if v == math then v.pi = 3 end end",
        "getfenv().a = 1",
        "getfenv(0).a = 1",
        "getfenv(pairs).a = 1",
        "getfenv(newproxy).a = 1",
        "setfenv(0, {})",
        "setfenv(0.5, {})",
        "setfenv(newproxy, {})",
        "loadstring('a = 1')()",
        "coroutine.wrap(function() getfenv(0).a = 1 end)()",
    ];
    Host::new().check_errors(&scripts.map(|script| (script, "Attempt to modify a readonly table")));
}

#[test]
fn shared_tables_can_be_read_and_others_written() {
    Host::new().check_values(&[
        ("(function() local n = 0 for _ in pairs(bit) do n = n + 1 end return n end)()", "12"),
        ("next(struct) ~= nil, rawget(_G, 'redis') == redis, rawget(_G, 'os')", "true,true,nil"),
        ("('a'):upper(), ('ab'):rep(2), ('a.b'):find('.', 1, true)", "A,abab,2,2"),
        ("rawset({}, 1, 2)[1], setmetatable({}, {__index = math}).huge", "2,inf"),
        ("setfenv(loadstring('return a'), {a = 1})()", "1"),
        ("pcall(function(...) return ... end, 1, nil)", "true,1,nil"),
        ("coroutine.wrap(function() coroutine.yield(redis.call('ECHO', 'a')[1]) end)()", "a"),
        ("xpcall(function() error('a', 0) end, string.upper)", "false,A"),
        ("select(2, pcall(error, {code = 1})).code", "1"),
        ("load(('return 7'):gmatch('.'))()", "7"),
    ]);
}

#[test]
fn nothing_reaches_outside() {
    let mut host = Host::new();
    for name in ["os", "io", "debug", "package", "require", "dofile", "loadfile", "print"] {
        let complaint = format!("Script attempted to access nonexistent global variable '{name}'");
        host.check_errors(&[(&format!("return {name}"), &complaint)]);
    }
    host.check_errors(&[
        ("\x1bLua", "unexpected symbol"),
        ("assert(loadstring(string.dump(function() end)))", "unexpected symbol"),
        ("assert(load(string.dump(function() end):gmatch('.')))", "unexpected symbol"),
    ]);
    let finalizer = "getmetatable(newproxy(true)).__gc = error collectgarbage() return 1";
    host.check(&[(finalizer, ":1|")]);
}

#[test]
fn unpack_counts_from_a_far_start_to_the_length() {
    let complaint = "too many results to unpack";
    Host::new().check_errors(&[("unpack({1, 2, 3}, -2147483647)", complaint)]);
}

#[test]
fn a_script_cannot_stop_the_collector_for_later_ones() {
    let mut host = Host::new();
    host.check_values(&[("collectgarbage('stop')", "0")]);
    let churn =
        "(function() for i = 1, 2e5 do local _ = {i} end return collectgarbage('count') end)()";
    host.check_values(&[(&format!("{churn} < 4000"), "true")]);
}

#[test]
fn depth_and_size_give_errors() {
    let mut host = Host::new();
    host.check_errors(&[
        ("local function f() return 1 + f() end f()", "stack overflow"),
        ("local function f() ('a'):gsub('.', f) end f()", "C stack overflow"),
        ("local function f() coroutine.wrap(f)() end f()", "C stack overflow"),
        ("('a'):rep(3e5):find(('a?'):rep(3e5))", "pattern too complex"),
        ("unpack({}, 1, 1e7)", "too many results to unpack"),
        ("unpack({}, -2^31, 2^31 - 1)", "too many results to unpack"),
        ("table.insert({}, -2^31, 1)", "position out of bounds"),
        ("assert(loadstring(('('):rep(1e4)))", "too many syntax levels"),
        ("redis.call('RAW', ('*1|'):rep(1e4) .. ':1|')", "reached lua stack limit"),
        (r"cmsgpack.unpack(('\145'):rep(1e5))", "stack overflow"),
        (r"cmsgpack.unpack(('\1'):rep(1e5))", "stack overflow"),
        (r"cmsgpack.unpack_limit(('\1'):rep(1e5), 1e5)", "stack overflow"),
        ("struct.unpack(('b'):rep(1e4), ('a'):rep(1e4))", "stack overflow"),
        (
            "local j = cjson.new() j.decode_max_depth(1e9) j.decode(('['):rep(1e5))",
            "too many nested",
        ),
        (
            "local j, t = cjson.new(), {} t[1] = t j.encode_max_depth(1e9) j.encode(t)",
            "excessive nesting",
        ),
    ]);
    for cycle in ["t[1] = t", "t.map = {a = t}", "t.set = {[t] = 1}"] {
        let reply = host.eval(&format!("local t = {{}} {cycle} return t"));
        assert!(reply.contains("-ERR reached lua stack limit|"), "{cycle}");
    }
}

#[test]
fn the_stack_holds_the_deepest_work_inside_the_deepest_calls() {
    let script = "local j = cjson.new() j.decode_max_depth(1e9)
        local function f(n)
            if n > 0 then return ('a'):gsub('.', function() f(n - 1) end) end
            assert(not pcall(j.decode, ('['):rep(1e5)))
            assert(not pcall(cmsgpack.unpack, ('\\145'):rep(1e5)))
            assert(('a'):rep(8000):find(('a?'):rep(8000)))
        end
        f(190) return 1";
    Host::new().check(&[(script, ":1|")]);
}

#[test]
fn a_call_takes_as_many_arguments_as_lua_can_unpack() {
    let fill = "local t = {} for i = 1, 7999 do t[i] = 'a' .. i end";
    Host::new().check(&[
        (&format!("{fill} return #redis.call('ECHO', unpack(t))"), ":7999|"),
        (&format!("{fill} return #{{xpcall(function() return unpack(t) end, error)}}"), ":8000|"),
        (&format!("{fill} return select('#', pcall(unpack, t))"), ":8000|"),
        (&format!("{fill} return redis.pcall('X', unpack(t)).err:sub(1, 3)"), "$3|ERR|"),
    ]);
}

#[test]
fn the_memory_limit_fails_one_script() {
    let big = "local s = ('a'):rep(1e5) local t = {} for i = 1, 1000 do t[i] = s end";
    let scripts = [
        "local t = {} for i = 1, 1e9 do t[i] = {} end".into(),
        "local s = 'a' while true do s = s .. s end".into(),
        "return ('a'):rep(1e9)".into(),
        "cjson.decode('[' .. ('{},'):rep(1e5) .. '1]')".into(),
        format!("{big} return t"),
        format!("{big} cjson.encode(t)"),
        format!("{big} cmsgpack.pack(t)"),
        format!("{big} struct.pack(('s'):rep(1000), unpack(t))"),
        format!("{big} redis.call(unpack(t))"),
        format!("{big} redis.log(0, unpack(t))"),
        format!("{big} load(function() return s end)"),
    ];
    let mut host = Host::new();
    host.engine.registry().set_memory_limit(2 << 20);
    for script in scripts {
        host.check_errors(&[(&script, "exceeded the Lua memory limit")]);
        host.check(&[("for i = 1, 1e4 do local t = {i} end return #('a'):rep(1e6)", ":1000000|")]);
    }
}

#[test]
fn errors_are_handled_with_no_memory_left() {
    let script = "local function fail() xpcall(error, error) end
        local function nest() coroutine.resume(coroutine.create(nest)) end
        local list
        local function fill() while true do list = {list} end end
        pcall(fill) pcall(fail) pcall(nest) pcall(cjson.encode, fill) pcall(loadstring, '(')
        return 1";
    let mut host = Host::new();
    host.engine.registry().set_memory_limit(1 << 20);
    host.check_errors(&[(script, "not enough memory")]);
    host.check(&[("return 1", ":1|")]);
}
