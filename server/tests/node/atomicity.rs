//! With cluster mode off, many workers look like one thread.

use std::thread;

use crate::support::{Client, Server, Value};

/// Enough to reach every one of four workers.
const KEYS: [&str; 8] = ["k0", "k1", "k2", "k3", "k4", "k5", "k6", "k7"];
const ROUNDS: usize = 1000;

/// Runs the writers, each with its number, and has `check` see the keys until they are done.
fn race(
    writers: usize,
    write: impl Fn(usize, &mut Client) + Sync,
    check: impl Fn(&[i64]) -> bool,
) -> Vec<i64> {
    let server = Server::slotwise().workers(4).start();
    let mut reader = server.client();
    let mut look = |at_once: bool| {
        let reply = if at_once {
            reader.call(&format!("MGET {}", KEYS.join(" ")))
        } else {
            reader.pipeline(transaction(KEYS.map(|key| format!("GET {key}")))).pop().unwrap()
        };
        let numbers: Vec<_> = reply.items().iter().map(number).collect();
        assert!(check(&numbers), "a reader saw {numbers:?}");
        numbers
    };
    thread::scope(|scope| {
        let (server, write) = (&server, &write);
        let writers: Vec<_> =
            (0..writers).map(|at| scope.spawn(move || write(at, &mut server.client()))).collect();
        while !writers.iter().all(|writer| writer.is_finished()) {
            look(true);
            look(false);
        }
    });
    look(true)
}

fn number(value: &Value) -> i64 {
    if *value == Value::Nil { 0 } else { value.text().parse().unwrap() }
}

fn transaction(commands: impl IntoIterator<Item = String>) -> impl Iterator<Item = String> {
    ["MULTI".into()].into_iter().chain(commands).chain(["EXEC".into()])
}

fn are_equal(numbers: &[i64]) -> bool {
    numbers.iter().all(|number| *number == numbers[0])
}

#[test]
fn a_command_changes_all_its_keys_at_once() {
    let write = |writer, client: &mut Client| {
        for round in 0..ROUNDS {
            let pairs = KEYS.map(|key| format!("{key} {}", writer * ROUNDS + round)).join(" ");
            let clear =
                if round % 2 == 0 { format!("DEL {}", KEYS.join(" ")) } else { "FLUSHDB".into() };
            client.pipeline([clear, format!("MSETNX {pairs}"), format!("MSET {pairs}")]);
        }
    };
    assert_ne!(race(3, write, are_equal)[0], 0);
}

#[test]
fn a_transaction_changes_all_its_keys_at_once() {
    let write = |writer, client: &mut Client| {
        let mut rng = fastrand::Rng::with_seed(writer as u64);
        for _ in 0..ROUNDS {
            let [from, to] = [(); 2].map(|()| rng.choice(KEYS).unwrap());
            client.pipeline(transaction([format!("DECRBY {from} 5"), format!("INCRBY {to} 5")]));
        }
    };
    assert!(!are_equal(&race(3, write, |numbers| numbers.iter().sum::<i64>() == 0)));
}

#[test]
fn watch_lets_no_update_be_lost() {
    let write = |writer: usize, client: &mut Client| {
        let (key, mut committed) = (KEYS[writer], 0);
        while committed < 200 {
            let next =
                number(&client.pipeline([format!("WATCH {key}"), format!("GET {key}")])[1]) + 1;
            let replies = client.pipeline(transaction(KEYS.map(|key| format!("SET {key} {next}"))));
            committed += usize::from(replies.last() != Some(&Value::NilArray));
        }
    };
    assert_eq!(race(3, write, are_equal), [600; 8]);
}

#[test]
fn the_writes_of_a_connection_become_visible_in_the_order_sent() {
    let write = |_, client: &mut Client| {
        for _ in 0..ROUNDS / 10 {
            client.pipeline(
                KEYS.iter().cycle().take(10 * KEYS.len()).map(|key| format!("INCR {key}")),
            );
        }
    };
    let is_a_prefix = |numbers: &[i64]| {
        numbers.is_sorted_by(|earlier, later| earlier >= later) && numbers[0] - numbers[7] <= 1
    };
    assert_eq!(race(1, write, is_a_prefix), [ROUNDS as i64; 8]);
}
