//! One run of a program, as the functions that it calls see it.

use std::cell::{Cell, OnceCell, RefCell, RefMut};
use std::time::Instant;

use slotwise_protocol::{Args, Protocol, Span};

use crate::api::{Declarations, Random};

/// How much work a run does between pauses, in Lua instructions.
const PAUSE_PERIOD: usize = 100_000;
/// What each buffer may keep from one run for the next.
const KEPT_BYTES: usize = 64 << 10;

/// Where `redis.set_repl` wants a command's effects to go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Replication {
    pub aof: bool,
    pub replicas: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Question {
    Call(Protocol, Replication),
    Acl,
    Pause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Proceed,
    Permitted(Option<bool>),
    Stop,
}

pub type Yielder = corosensei::Yielder<(Answer, Box<Exchange>), (Question, Box<Exchange>)>;

/// Arguments whose buffers are used again.
#[derive(Default)]
pub struct ArgBuffer {
    bytes: Vec<u8>,
    spans: Vec<Span>,
}

impl ArgBuffer {
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.spans.clear();
    }

    pub fn push(&mut self, arg: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(arg);
        self.spans.push(start..self.bytes.len());
    }

    pub fn view(&self) -> Args<'_> {
        Args::new(&self.bytes, &self.spans)
    }

    pub fn byte_count(&self) -> usize {
        self.bytes.len()
    }

    pub fn is_large(&self) -> bool {
        self.bytes.len() + size_of_val(&self.spans[..]) > KEPT_BYTES
    }
}

/// What passes between a script and the server. Whichever of them is running owns it.
#[derive(Default)]
pub struct Exchange {
    /// The keys, and then the other arguments.
    pub input: ArgBuffer,
    pub key_count: usize,
    pub client_protocol: Protocol,
    pub memory_limit: usize,
    pub command: ArgBuffer,
    /// The reply to `command`, and in the end the script's own.
    pub reply: Vec<u8>,
    pub own_errors: Vec<Span>,
}

impl Exchange {
    pub fn trim(&mut self) {
        fn trim<T>(buffer: &mut Vec<T>) {
            if buffer.capacity() * size_of::<T>() > KEPT_BYTES {
                *buffer = Vec::new();
            }
        }
        for args in [&mut self.input, &mut self.command] {
            trim(&mut args.bytes);
            trim(&mut args.spans);
        }
        trim(&mut self.reply);
        trim(&mut self.own_errors);
    }
}

/// A line of a Lua chunk.
#[derive(Clone)]
pub struct Location {
    pub source: Vec<u8>,
    pub line: i32,
}

/// Who decides whether a script goes on.
#[derive(Clone, Copy)]
pub enum Supervisor<'a> {
    Server(&'a Yielder),
    Deadline(Option<Instant>),
}

pub struct Session<'a> {
    supervisor: Supervisor<'a>,
    exchange: RefCell<Option<Box<Exchange>>>,
    work_until_pause: Cell<usize>,
    is_stopped: Cell<bool>,
    pub stopped_at: OnceCell<Option<Location>>,
    /// Where the error arose that nothing in the script caught.
    pub failed_at: Cell<Option<Location>>,
    pub protocol: Cell<Protocol>,
    pub replication: Cell<Replication>,
    pub random: Cell<Random>,
    /// Present while a library's top level runs.
    pub declarations: RefCell<Option<Declarations>>,
}

impl<'a> Session<'a> {
    pub fn new(supervisor: Supervisor<'a>, exchange: Option<Box<Exchange>>) -> Self {
        Self {
            supervisor,
            exchange: RefCell::new(exchange),
            work_until_pause: Cell::new(PAUSE_PERIOD),
            is_stopped: Cell::new(false),
            stopped_at: OnceCell::new(),
            failed_at: Cell::new(None),
            protocol: Cell::new(Protocol::Resp2),
            replication: Cell::new(Replication { aof: true, replicas: true }),
            random: Cell::new(Random::stream(0)),
            declarations: RefCell::new(None),
        }
    }

    /// For work that no server waits on.
    pub fn unattended(deadline: Option<Instant>) -> Self {
        Self::new(Supervisor::Deadline(deadline), None)
    }

    /// Only a program that the server runs can reach a function that calls this.
    pub fn exchange(&self) -> RefMut<'_, Exchange> {
        RefMut::map(self.exchange.borrow_mut(), |exchange| {
            exchange.as_deref_mut().expect("a running program has the exchange")
        })
    }

    pub fn take_exchange(&self) -> Option<Box<Exchange>> {
        self.exchange.take()
    }

    pub fn is_stopped(&self) -> bool {
        self.is_stopped.get()
    }

    pub fn stop(&self) {
        self.is_stopped.set(true);
        self.work_until_pause.set(0);
    }

    /// Counts work, and says whether a pause is due.
    #[inline]
    pub fn spend(&self, instructions: usize) -> bool {
        let left = self.work_until_pause.get().saturating_sub(instructions);
        self.work_until_pause.set(left);
        left == 0
    }

    /// Once the answer has been to stop, it always is, and nobody is asked.
    pub fn ask(&self, question: Question) -> Answer {
        if self.is_stopped() {
            return Answer::Stop;
        }
        let answer = match self.supervisor {
            Supervisor::Server(yielder) => {
                let exchange = self.take_exchange().expect("a running program has the exchange");
                let (answer, exchange) = yielder.suspend((question, exchange));
                self.exchange.replace(Some(exchange));
                answer
            }
            Supervisor::Deadline(Some(deadline)) if Instant::now() > deadline => Answer::Stop,
            Supervisor::Deadline(_) => Answer::Proceed,
        };
        match (answer, question) {
            (Answer::Stop, _) => self.stop(),
            (_, Question::Pause) => self.work_until_pause.set(PAUSE_PERIOD),
            _ => {}
        }
        answer
    }
}
