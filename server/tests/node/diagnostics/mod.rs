//! What a node tells those who watch it.

mod exporter;
mod info;
mod latency;
mod metrics;
mod slots;

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpStream};

use crate::support::{PATIENCE, Port};

fn connect(port: &Port) -> io::Result<TcpStream> {
    let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port.client))?;
    stream.set_read_timeout(Some(PATIENCE))?;
    Ok(stream)
}

/// The status and the body of the response.
fn exchange(port: &Port, request: &[u8]) -> io::Result<(u16, String)> {
    let (mut stream, mut response) = (connect(port)?, String::new());
    stream.write_all(request)?;
    stream.read_to_string(&mut response)?;
    let (head, body) = response.split_once("\r\n\r\n").expect("a response has a head");
    Ok((head.split(' ').nth(1).unwrap().parse().unwrap(), body.to_owned()))
}

fn get(port: &Port, path: &str) -> io::Result<(u16, String)> {
    exchange(port, format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())
}

/// The sum of the samples whose names and labels start with `prefix`.
fn total(page: &str, prefix: &str) -> f64 {
    let samples = page.lines().filter(|line| line.starts_with(prefix));
    samples.map(|line| line.rsplit_once(' ').unwrap().1.parse::<f64>().unwrap()).sum()
}
