//! A client's TLS session. It only turns bytes into other bytes: the ring does the sending.

use std::io::{self, BufRead, Write};
use std::sync::Arc;

use rustls::{ServerConfig, ServerConnection};

pub struct TlsSession {
    config: Arc<ServerConfig>,
    session: ServerConnection,
}

impl TlsSession {
    pub fn new(config: Arc<ServerConfig>) -> io::Result<Box<Self>> {
        let mut session = ServerConnection::new(config.clone()).map_err(io::Error::other)?;
        // Replies have limits of their own, and are taken out as soon as they are put in.
        session.set_buffer_limit(None);
        Ok(Box::new(Self { config, session }))
    }

    /// Gives `take` the plain text in `received`. After an error, there may be an alert to send.
    pub fn decrypt(&mut self, mut received: &[u8], mut take: impl FnMut(&[u8])) -> io::Result<()> {
        // It reads nothing more once the client has said that it is closing.
        while !received.is_empty() && self.session.read_tls(&mut received)? > 0 {
            self.session.process_new_packets().map_err(io::Error::other)?;
            let mut reader = self.session.reader();
            while let Ok(plain @ [_, ..]) = reader.fill_buf() {
                take(plain);
                let len = plain.len();
                reader.consume(len);
            }
        }
        Ok(())
    }

    /// Replaces the replies in `bytes` by all that there is to send.
    pub fn encrypt(&mut self, bytes: &mut Vec<u8>, is_last: bool) {
        self.session.writer().write_all(bytes).expect("the buffer has no limit");
        if is_last {
            self.session.send_close_notify();
        }
        bytes.clear();
        while self.session.wants_write() {
            self.session.write_tls(bytes).expect("writing to a Vec cannot fail");
        }
    }

    pub fn into_parts(self) -> (Arc<ServerConfig>, Box<ServerConnection>) {
        (self.config, Box::new(self.session))
    }
}
