//! A server that answers every GET and SET as a test tells it to.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;

use slotwise_bench::{Address, Target};
use slotwise_protocol::Slot;
use slotwise_protocol::frame::Frame;

#[derive(Clone)]
pub enum Behaviour {
    Answer(String),
    HangUp,
    /// Says that every key has moved to the mock itself.
    RedirectInCircles,
    /// Says that every key has moved to this port.
    RedirectTo(u16),
}

/// The mock knows no other command but PING, and lives as long as the process.
pub fn start(behaviour: Behaviour) -> Target {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let behaviour = behaviour.clone();
            thread::spawn(move || serve(stream, &behaviour, port));
        }
    });
    Target::new(Address::loopback(port))
}

pub fn answering(reply: &str) -> Target {
    start(Behaviour::Answer(reply.to_owned()))
}

fn serve(mut stream: TcpStream, behaviour: &Behaviour, own_port: u16) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let (mut input, mut chunk) = (Vec::new(), [0; 4096]);
    while let len @ 1.. = stream.read(&mut chunk)? {
        input.extend_from_slice(&chunk[..len]);
        while let Ok((Frame::Array(args), rest)) = Frame::decode(&input) {
            let reply = match args[..] {
                [Frame::Bulk(b"GET" | b"SET"), Frame::Bulk(key), ..] => match behaviour {
                    Behaviour::Answer(reply) => reply.clone(),
                    Behaviour::HangUp => return Ok(()),
                    Behaviour::RedirectInCircles => moved(key, own_port),
                    Behaviour::RedirectTo(port) => moved(key, *port),
                },
                [Frame::Bulk(b"PING")] => "+PONG\r\n".to_owned(),
                _ => "-ERR unknown command\r\n".to_owned(),
            };
            stream.write_all(reply.as_bytes())?;
            input = rest.to_vec();
        }
    }
    Ok(())
}

fn moved(key: &[u8], port: u16) -> String {
    format!("-MOVED {} 127.0.0.1:{port}\r\n", Slot::of_key(key))
}
