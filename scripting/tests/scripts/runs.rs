//! Steps, killing, abandoning, and what engines share.

use std::sync::Arc;

use slotwise_protocol::Protocol;
use slotwise_scripting::{CacheSize, Conduct, Replication, Resume, Step};

use crate::host::{Host, finish, show};

const RETURN_ONE: &str = "e0e1f9fabfc9d4800c877a703b823ac0578ff8db";

#[test]
fn every_endless_script_pauses_and_can_be_killed() {
    let spin = "local function spin() while true do end end";
    let doubling = "local t = {} for i = 1, 100 do t = {t, t} end";
    let scripts = [
        format!("{spin} spin()"),
        format!("{spin} while true do pcall(spin) end"),
        format!("{spin} while true do xpcall(spin, spin) end"),
        format!("{spin} while true do xpcall(error, spin) end"),
        format!("{spin} while true do coroutine.resume(coroutine.create(spin)) end"),
        format!("{spin} pcall(coroutine.wrap(spin)) redis.call('ECHO') return 1"),
        format!("{spin} table.sort({{1, 2}}, spin)"),
        format!("{doubling} return t"),
        format!("{doubling} return cjson.encode(t)"),
        "load(math.random)".into(),
        "local function f(n) if n > 0 then for i = 1, 9 do coroutine.wrap(f)(n - 1) end end end f(50)".into(),
    ];
    let mut host = Host::new();
    for script in scripts {
        let mut run = host.start(&["EVAL", &script, "0"]).unwrap();
        for _ in 0..2 {
            assert!(matches!(run.resume(Resume::Continue), Step::Paused), "{script}");
        }
        let Step::Done(outcome) = run.resume(Resume::Kill) else { panic!("{script} goes on") };
        let reply = show(outcome.reply());
        assert!(reply.starts_with("-ERR Script killed by user with SCRIPT KILL..."), "{reply}");
        drop(run);
        host.check(&[("return 1", ":1|")]);
    }
}

#[test]
fn a_run_can_be_killed_at_a_call_or_before_it_begins() {
    let mut run =
        Host::new().start(&["EVAL", "\nwhile true do pcall(redis.pcall, 'a') end", "0"]).unwrap();
    run.resume(Resume::Kill);
    assert_eq!(finish(&mut run), "-ERR Script killed by user with SCRIPT KILL...|");
    run.restart();
    assert!(matches!(run.resume(Resume::Continue), Step::Call(_)));
    assert!(matches!(run.resume(Resume::Kill), Step::Done(_)));
    assert!(finish(&mut run).starts_with("-ERR Script killed"));
}

#[test]
fn a_restarted_run_begins_afresh() {
    let script = "ARGV[1] = ARGV[1] .. '!' local r = redis.call('ECHO', ARGV[1]) return r[1]";
    let mut run = Host::new().start(&["EVAL", script, "0", "a"]).unwrap();
    for _ in 0..3 {
        assert!(matches!(run.resume(Resume::Continue), Step::Call(_)));
        run.restart();
    }
    assert_eq!(finish(&mut run), "$2|a!|");
}

#[test]
fn suspended_runs_survive_each_other_and_a_flush() {
    let mut host = Host::new();
    let script = "redis.call('ECHO') return ARGV[1]";
    let mut runs = ["a", "b", "c"].map(|arg| host.start(&["EVAL", script, "0", arg]).unwrap());
    for run in &mut runs[..2] {
        assert!(matches!(run.resume(Resume::Continue), Step::Call(_)));
    }
    host.send(&["SCRIPT", "FLUSH"]);
    host.check(&[("return 1", ":1|")]);
    assert_eq!(runs.each_mut().map(finish), ["$1|a|", "$1|b|", "$1|c|"]);
}

#[test]
fn a_call_carries_the_scripts_settings_which_last_for_one_run() {
    let script = "redis.call('a') redis.setresp(3) redis.set_repl(redis.REPL_AOF) redis.call('b')";
    let mut host = Host::new();
    for _ in 0..2 {
        let mut run = host.start(&["EVAL", script, "0"]).unwrap();
        let steps = [
            (Resume::Continue, Protocol::Resp2, true),
            (Resume::Reply(b":1\r\n"), Protocol::Resp3, false),
        ];
        for (input, protocol, replicas) in steps {
            let Step::Call(call) = run.resume(input) else { panic!("it makes two calls") };
            assert_eq!(call.protocol, protocol);
            assert_eq!(call.replication, Replication { aof: true, replicas });
        }
    }
}

#[test]
fn only_the_scripts_own_errors_are_reported_for_counting() {
    let cases: [(_, _, &[&str]); 4] = [
        ("redis.call('RAW', '-A b|')", true, &[]),
        ("return redis.pcall('RAW', '-A b|')", true, &[]),
        ("return redis.error_reply('C d')", true, &["C d"]),
        ("return {redis.pcall('RAW', '-A b|'), {err = 'C d'}}", false, &["C d"]),
    ];
    let mut host = Host::new();
    for (script, is_error, own) in cases {
        let mut run = host.start(&["EVAL", script, "0"]).unwrap();
        finish(&mut run);
        let Step::Done(outcome) = run.step() else { panic!("it has finished") };
        assert_eq!(outcome.is_error(), is_error, "{script}");
        assert_eq!(outcome.own_errors().map(show).collect::<Vec<_>>(), own, "{script}");
    }
}

#[test]
fn engines_share_scripts_until_a_flush() {
    let registry = Arc::default();
    let (mut first, mut second) = (Host::sharing(&registry), Host::sharing(&registry));
    assert_eq!(first.send(&["SCRIPT", "LOAD", "return 1"]), format!("$40|{RETURN_ONE}|"));
    assert_eq!(second.send(&["EVALSHA", &RETURN_ONE.to_uppercase(), "0"]), ":1|");
    assert_eq!(second.send(&["SCRIPT", "EXISTS", RETURN_ONE, "x"]), "*2|:1|:0|");
    assert!(second.engine.memory().scripts > 0);

    assert_eq!(first.send(&["SCRIPT", "FLUSH", "async"]), "+OK|");
    assert!(second.send(&["EVALSHA", RETURN_ONE, "0"]).starts_with("-NOSCRIPT"));
    assert_eq!(second.engine.memory().scripts, 0);
    assert_eq!(registry.cache_size(), CacheSize::default());
}

#[test]
fn conduct_is_shared_and_sticks() {
    let registry = Arc::default();
    let [first, second] =
        [(); 2].map(|()| Host::sharing(&registry).start(&["EVAL", "", "0"]).unwrap());
    assert_eq!(second.program().conduct(), Conduct::Untried);
    first.program().observe(Conduct::Strays);
    second.program().observe(Conduct::KeepsToItsKeys);
    assert_eq!(second.program().conduct(), Conduct::Strays);
}

#[test]
fn memory_is_given_back() {
    let mut host = Host::new();
    for _ in 0..2000 {
        host.check(&[("return redis.call('ECHO', 'a')", "*1|$1|a|")]);
        assert!(host.engine.memory().scripts < 100 << 10);
    }
    assert_eq!(host.send(&["EVAL", "return #ARGV[1]", "0", &"a".repeat(5 << 20)]), ":5242880|");
    assert!(host.engine.memory().scripts < 100 << 10);
}
