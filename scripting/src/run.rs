//! One run of a program, as the server sees it.

use std::rc::Rc;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult};
use slotwise_protocol::{Args, Protocol, Span};

use crate::engine::Pool;
use crate::interpreter::{Interpreter, Machine};
use crate::program::Program;
use crate::session::{Answer, Exchange, Question, Replication};

/// Why a run has stopped.
#[derive(Clone, Copy, Debug)]
pub enum Step<'a> {
    /// `redis.call` or `redis.pcall`. Answer with [`Resume::Reply`].
    Call(Call<'a>),
    /// `redis.acl_check_cmd`. Answer with [`Resume::Permitted`].
    CheckAcl(Args<'a>),
    /// It has not begun, or has done about 100,000 instructions' work since it last paused, however
    /// many calls it made. Answer with [`Resume::Continue`].
    Paused,
    Done(Outcome<'a>),
}

#[derive(Clone, Copy, Debug)]
pub struct Call<'a> {
    /// There is at least one.
    pub args: Args<'a>,
    /// The version in which the script wants the reply.
    pub protocol: Protocol,
    pub replication: Replication,
}

#[derive(Clone, Copy, Debug)]
pub enum Resume<'a> {
    Continue,
    /// One whole reply. An error is a reply too, whether the command ran or was refused.
    Reply(&'a [u8]),
    /// Whether the user may run the command, or `None` if there is no such command.
    Permitted(Option<bool>),
    /// Answers any step. The next is [`Step::Done`], with the error of SCRIPT KILL.
    Kill,
}

#[derive(Clone, Copy, Debug)]
pub struct Outcome<'a> {
    reply: &'a [u8],
    own_errors: &'a [Span],
}

impl<'a> Outcome<'a> {
    /// The whole reply, in the client's protocol.
    pub fn reply(self) -> &'a [u8] {
        self.reply
    }

    pub fn is_error(self) -> bool {
        self.reply.starts_with(b"-")
    }

    /// The errors in the reply that the script made, each from its code on. The rest came from
    /// [`Resume::Reply`], and error statistics have counted those already.
    pub fn own_errors(self) -> impl Iterator<Item = &'a [u8]> {
        self.own_errors.iter().map(move |span| &self.reply[span.clone()])
    }
}

type Fiber =
    Coroutine<(Answer, Box<Exchange>), (Question, Box<Exchange>), Box<Interpreter>, DefaultStack>;

enum Phase {
    Ready(Machine),
    Suspended(Fiber, Question, Box<Exchange>),
    Done(Machine),
}

/// Dropping a run abandons it silently. The script gets no chance to make another call.
pub struct Run {
    program: Program,
    /// `None` only while a method moves it on.
    phase: Option<Phase>,
    pool: Rc<Pool>,
}

impl Run {
    pub(crate) fn new(program: Program, machine: Machine, pool: Rc<Pool>) -> Self {
        Self { program, phase: Some(Phase::Ready(machine)), pool }
    }

    pub fn program(&self) -> &Program {
        &self.program
    }

    /// Runs to the next step.
    ///
    /// # Panics
    /// If `input` does not answer the present step, or the run is done.
    pub fn resume(&mut self, input: Resume<'_>) -> Step<'_> {
        let (fiber, question, mut exchange) = match self.phase.take() {
            Some(Phase::Ready(machine)) => self.launch(machine),
            Some(Phase::Suspended(fiber, question, exchange)) => (fiber, question, exchange),
            _ => panic!("a run that is done cannot be resumed"),
        };
        let answer = match (question, input) {
            (_, Resume::Kill) => Answer::Stop,
            (Question::Pause, Resume::Continue) => Answer::Proceed,
            (Question::Acl, Resume::Permitted(verdict)) => Answer::Permitted(verdict),
            (Question::Call(..), Resume::Reply(reply)) => {
                exchange.reply.clear();
                exchange.reply.extend_from_slice(reply);
                Answer::Proceed
            }
            _ => panic!("{input:?} does not answer {question:?}"),
        };
        self.phase = Some(advance(fiber, answer, exchange));
        self.step()
    }

    /// The step at which the run stands, again.
    pub fn step(&self) -> Step<'_> {
        match self.phase.as_ref().expect("a run has a phase") {
            Phase::Ready(_) | Phase::Suspended(_, Question::Pause, _) => Step::Paused,
            Phase::Suspended(_, Question::Acl, exchange) => Step::CheckAcl(exchange.command.view()),
            &Phase::Suspended(_, Question::Call(protocol, replication), ref exchange) => {
                Step::Call(Call { args: exchange.command.view(), protocol, replication })
            }
            Phase::Done(machine) => {
                let Exchange { reply, own_errors, .. } = machine.interpreter.last_exchange();
                Step::Done(Outcome { reply, own_errors })
            }
        }
    }

    /// Abandons what has run, so that [`Resume::Continue`] starts the program from the top.
    pub fn restart(&mut self) {
        self.phase = self.phase.take().map(stop).map(Phase::Ready);
    }

    fn launch(&self, machine: Machine) -> (Fiber, Question, Box<Exchange>) {
        let Machine { stack, mut interpreter } = machine;
        let exchange = interpreter.lend_exchange();
        let program = self.program.clone();
        let fiber = Fiber::with_stack(stack, move |yielder, (answer, exchange)| {
            interpreter.run(&program, yielder, answer, exchange);
            interpreter
        });
        (fiber, Question::Pause, exchange)
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        if let Some(phase) = self.phase.take() {
            let mut machine = stop(phase);
            machine.interpreter.exchange().trim();
            self.pool.put_back(machine);
        }
    }
}

fn advance(mut fiber: Fiber, answer: Answer, exchange: Box<Exchange>) -> Phase {
    match fiber.resume((answer, exchange)) {
        CoroutineResult::Yield((question, exchange)) => Phase::Suspended(fiber, question, exchange),
        CoroutineResult::Return(interpreter) => {
            Phase::Done(Machine { stack: fiber.into_stack(), interpreter })
        }
    }
}

/// Lua's frames cannot be dropped, so a suspended script is made to fail its way out of them.
fn stop(phase: Phase) -> Machine {
    match phase {
        Phase::Ready(machine) | Phase::Done(machine) => machine,
        Phase::Suspended(fiber, _, exchange) => stop(advance(fiber, Answer::Stop, exchange)),
    }
}
