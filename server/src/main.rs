//! The `slotwise` binary.

use std::io::{self, Write};
use std::process::ExitCode;

use mimalloc::MiMalloc;
use slotwise::config::{self, Config};
use slotwise::{REDIS_VERSION, VERSION, cluster_tool, pipeline_tool, startup};
use slotwise_storage::Allocator;

#[global_allocator]
static ALLOCATOR: Allocator<MiMalloc> = Allocator::new(MiMalloc);

fn main() -> ExitCode {
    let args: Vec<_> = std::env::args_os().skip(1).collect();
    let text = match args.first().and_then(|arg| arg.to_str()) {
        Some("cluster") => return cluster_tool::run(&args[1..]),
        Some("pipeline") => return pipeline_tool::run(&args[1..]),
        Some("--help" | "-h") => config::help(),
        Some("--check") => match Config::from_command_line(&args[1..]) {
            Ok(config) => {
                let notice = config.notice_of_unused().map(|notice| notice + "\n");
                notice.unwrap_or_default() + "The configuration is valid\n"
            }
            Err(error) => startup::abort(error),
        },
        Some("--version" | "-v") => {
            format!("Slotwise {VERSION}, answering as Redis {REDIS_VERSION}\n")
        }
        _ => {
            let Err(error) =
                Config::from_command_line(args).map_err(Into::into).and_then(startup::run);
            startup::abort(error)
        }
    };
    io::stdout().write_all(text.as_bytes()).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
