//! Requests, conversions and error texts.

use slotwise_protocol::Protocol;
use slotwise_scripting::Flags;

use crate::host::Host;

#[test]
fn results_become_replies_in_either_protocol() {
    let cases = [
        ("return 3.9", ":3|", ":3|"),
        ("return 'a'", "$1|a|", "$1|a|"),
        ("return", "$-1|", "_|"),
        ("return {true, false, nil, 4}", "*2|:1|$-1|", "*2|:1|_|"),
        ("redis.setresp(3) return {true, false}", "*2|:1|:0|", "*2|#t|#f|"),
        (r"return {ok = 'a\r\nb'}", "+a  b|", "+a  b|"),
        ("return {1, {err = 'MY fault'}}", "*2|:1|-MY fault|", "*2|:1|-MY fault|"),
        ("return {double = 1.5}", "$3|1.5|", ",1.5|"),
        (r"return {big_number = '1\n2'}", "$3|1 2|", "(1 2|"),
        ("return {verbatim_string = {format = 'md', string = 'a'}}", "$1|a|", "=5|md :a|"),
        ("return {verbatim_string = {}, 7}", "*1|:7|", "*1|:7|"),
        ("return {map = {a = 1}}", "*2|$1|a|:1|", "%1|$1|a|:1|"),
        ("return {set = {a = 1}}", "*1|$1|a|", "~1|$1|a|"),
        ("return setmetatable({}, {__index = error})", "*0|", "*0|"),
        ("return redis.error_reply('oops')", "-ERR oops|", "-ERR oops|"),
        ("return redis.status_reply('fine')", "+fine|", "+fine|"),
    ];
    let mut host = Host::new();
    for (script, resp2, resp3) in cases {
        for (protocol, expected) in [(Protocol::Resp2, resp2), (Protocol::Resp3, resp3)] {
            host.protocol = protocol;
            host.check(&[(script, expected)]);
        }
    }
}

#[test]
fn replies_pass_through_lua_unchanged() {
    let mut host = Host::new();
    host.protocol = Protocol::Resp3;
    let script = "redis.setresp(3) return redis.pcall('RAW', ARGV[1])";
    let replies = [
        "+OK|",
        "-MY fault|",
        ":-7|",
        "$0||",
        "_|",
        "#f|",
        ",-inf|",
        ",0.5|",
        "(123|",
        "=6|txt:hi|",
        "*2|*0|$1|a|",
        "%1|:1|~1|$1|a|",
    ];
    for reply in replies {
        assert_eq!(host.send(&["EVAL", script, "0", reply]), reply);
    }
}

#[test]
fn the_redis_table_works() {
    Host::new().check_values(&[
        ("redis.call('RAW', '$-1|'), redis.call('RAW', '*-1|')", "false,false"),
        ("unpack(redis.call('ECHO', 1e8, 0.1, 2^53 - 1))", "100000000,0.1,9007199254740991"),
        ("pcall(redis.call, 'RAW', '-MY fault|')", "false,MY fault"),
        ("redis.pcall().err", "ERR Please specify at least one argument for this redis lib call"),
        ("redis.acl_check_cmd('ECHO'), redis.acl_check_cmd('RAW')", "true,false"),
        ("redis.sha1hex('')", "da39a3ee5e6b4b0d3255bfef95601890afd80709"),
        ("redis.REDIS_VERSION, redis.REDIS_VERSION_NUM", "7.2.4,459268"),
        ("redis.replicate_commands(), redis.log(redis.LOG_DEBUG, 'a', 1)", "true"),
        ("math.random(1000), math.random(1000)", "397,841"),
        ("math.randomseed(0), math.random()", "nil,0.17082803611217"),
    ]);
}

#[test]
fn errors_name_the_script_and_the_line() {
    let cases = [
        ("error('a')", "ERR user_script:1: a", 1),
        ("#!lua\n\nerror({err = 'MY fault'})", "MY fault", 3),
        ("error()", "ERR nil", 1),
        ("error({})", "ERR unknown error", 1),
        ("\nreturn redis.call('RAW', '-MY fault|')", "MY fault", 2),
        (
            "redis.call('ECHO', {})",
            "ERR Lua redis lib command arguments must be strings or integers",
            1,
        ),
        ("redis.setresp(4)", "ERR RESP version must be 2 or 3.", 1),
        ("redis.log(4, '')", "ERR Invalid debug level.", 1),
        ("redis.acl_check_cmd('x')", "ERR Invalid command passed to redis.acl_check_cmd()", 1),
        ("a = 1", "ERR user_script:1: Attempt to modify a readonly table", 1),
    ];
    let mut host = Host::new();
    for (script, message, line) in cases {
        let sha = host.start(&["EVAL", script, "0"]).unwrap().program().name().to_owned();
        host.check(&[(script, &format!("-{message} script: {sha}, on @user_script:{line}.|"))]);
    }
}

#[test]
fn requests_are_checked() {
    let unknown = "0".repeat(40);
    let cases: &[(&[&str], &str)] = &[
        (&["EVAL", "return {KEYS, ARGV}", "1", "k", "a"], "*2|*1|$1|k|*1|$1|a|"),
        (&["EVAL", "", "x"], "-ERR value is not an integer or out of range|"),
        (&["EVAL", "", "-1"], "-ERR Number of keys can't be negative|"),
        (&["EVAL", "", "1"], "-ERR Number of keys can't be greater than number of args|"),
        (&["EVALSHA", "short", "x"], "-NOSCRIPT No matching script. Please use EVAL.|"),
        (&["EVALSHA", &unknown, "0"], "-NOSCRIPT No matching script. Please use EVAL.|"),
        (&["FCALL", "f", "x"], "-ERR Function not found|"),
        (&["EVAL", "#!lua", "0"], "-ERR Invalid script shebang|"),
        (&["EVAL", "#!js\n", "0"], "-ERR Unexpected engine in script shebang: #!js|"),
        (&["EVAL", "#!lua a\n", "0"], "-ERR Unknown lua shebang option: a|"),
        (&["EVAL", "#!lua flags=a\n", "0"], "-ERR Unexpected flag in script shebang: a|"),
        (&["SCRIPT", "FLUSH", "now"], "-ERR SCRIPT FLUSH only support SYNC|ASYNC option|"),
        (
            &["SCRIPT", "LOAD", "("],
            "-ERR Error compiling script (new function): user_script:1: unexpected symbol near '<eof>'|",
        ),
    ];
    let mut host = Host::new();
    for (request, expected) in cases {
        assert_eq!(host.send(request), *expected, "{request:?}");
    }
    assert_eq!(host.engine.registry().cache_size().scripts, 1);
}

#[test]
fn a_shebang_gives_the_flags() {
    let cases = [
        ("return", None),
        ("#!lua flags=\n", Some(Flags::empty())),
        ("#!lua flags=no-writes,allow-stale\n", Some(Flags::NO_WRITES | Flags::ALLOW_STALE)),
    ];
    for (script, flags) in cases {
        assert_eq!(Host::new().start(&["EVAL", script, "0"]).unwrap().program().flags(), flags);
    }
}
