use std::sync::Arc;

use slotwise_protocol::{OwnedArgs, Protocol, Reply};
use slotwise_scripting::{
    Engine, Error, Registry, Resume, Run, Step, TimeLimit, Verb, subcommands,
};

/// Its scripts have two commands. `ECHO` gives its arguments as an array, and `RAW` gives its one
/// argument as the reply, with each `|` for a line break.
pub struct Host {
    pub engine: Engine,
    pub protocol: Protocol,
}

impl Host {
    pub fn new() -> Self {
        Self::sharing(&Arc::default())
    }

    pub fn sharing(registry: &Arc<Registry>) -> Self {
        Self { engine: Engine::new(Arc::clone(registry)), protocol: Protocol::Resp2 }
    }

    pub fn start(&mut self, request: &[&str]) -> Result<Run, Error> {
        let verb = match request[0] {
            "EVAL" => Verb::Eval,
            "EVALSHA" => Verb::EvalSha,
            _ => Verb::Fcall,
        };
        let args: OwnedArgs = request.iter().collect();
        let invocation = self.engine.look_up(verb, args.view())?;
        Ok(self.engine.start(&invocation, args.view(), self.protocol))
    }

    /// The reply, with each line break as `|`.
    pub fn send(&mut self, request: &[&str]) -> String {
        let args: OwnedArgs = request.iter().collect();
        let (args, mut out) = (args.view(), Vec::new());
        let reply = &mut Reply::new(&mut out, self.protocol);
        let registry = self.engine.registry();
        let result = match request[..2] {
            ["SCRIPT", "LOAD"] => subcommands::script_load(&mut self.engine, args, reply),
            ["SCRIPT", "FLUSH"] => subcommands::script_flush(registry, args, reply),
            ["SCRIPT", _] => {
                subcommands::script_exists(registry, args, reply);
                Ok(())
            }
            ["FUNCTION", "LOAD"] => {
                subcommands::function_load(registry, args, TimeLimit::Standard, reply)
            }
            ["FUNCTION", "DELETE"] => subcommands::function_delete(registry, args, reply),
            ["FUNCTION", "FLUSH"] => subcommands::function_flush(registry, args, reply),
            ["FUNCTION", "LIST"] => subcommands::function_list(registry, args, reply),
            ["FUNCTION", _] => {
                subcommands::function_stats(registry, None, reply);
                Ok(())
            }
            _ => match self.start(request) {
                Ok(mut run) => return finish(&mut run),
                Err(error) => Err(error),
            },
        };
        result.map_or_else(|error| format!("-{error}|"), |()| show(&out))
    }

    pub fn eval(&mut self, script: &str) -> String {
        self.send(&["EVAL", script, "0"])
    }

    /// Each script's reply is as given.
    pub fn check(&mut self, cases: &[(&str, &str)]) {
        for (script, expected) in cases {
            assert_eq!(self.eval(script), *expected, "{script}");
        }
    }

    /// The values of each expression, joined by commas, are as given.
    pub fn check_values(&mut self, cases: &[(&str, &str)]) {
        const SHOW: &str = "local function show(...) local all = {} \
            for i = 1, select('#', ...) do all[i] = tostring((select(i, ...))) end \
            return {ok = table.concat(all, ',')} end \
            local function hex(s) \
            return (s:gsub('.', function(c) return ('%02x'):format(c:byte()) end)) end";
        for (expression, expected) in cases {
            let reply = self.eval(&format!("{SHOW} return show({expression})"));
            assert_eq!(reply, format!("+{expected}|"), "{expression}");
        }
    }

    /// Each script fails with an error that contains the text.
    pub fn check_errors(&mut self, cases: &[(&str, &str)]) {
        for (script, expected) in cases {
            let reply = self.eval(script);
            assert!(reply.starts_with('-') && reply.contains(expected), "{script}: {reply}");
        }
    }
}

pub fn finish(run: &mut Run) -> String {
    loop {
        let mut out = Vec::new();
        let input = match run.step() {
            Step::Call(call) => {
                let mut reply = Reply::new(&mut out, call.protocol);
                match call.args.at(0) {
                    b"ECHO" => reply.bulks(call.args.iter_from(1)),
                    b"RAW" => out = show(call.args.at(1)).replace('|', "\r\n").into(),
                    _ => reply.error("ERR Unknown Redis command called from script"),
                }
                Resume::Reply(&out)
            }
            Step::CheckAcl(args) => Resume::Permitted(match args.at(0) {
                b"ECHO" => Some(true),
                b"RAW" => Some(false),
                _ => None,
            }),
            Step::Paused => Resume::Continue,
            Step::Done(outcome) => return show(outcome.reply()),
        };
        run.resume(input);
    }
}

pub fn show(reply: &[u8]) -> String {
    String::from_utf8_lossy(reply).replace("\r\n", "|")
}
