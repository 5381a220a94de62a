//! A server's binary, and how it is to be run.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::str::FromStr;

use super::ServerError;
use crate::Error;

/// It is written as `[NAME=]BINARY[,SETTING=VALUE]...[,per-core]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Program {
    pub name: String,
    pub binary: PathBuf,
    /// Each is passed as `--SETTING VALUE`.
    pub settings: Vec<(String, String)>,
    /// Whether each CPU gets a master of its own.
    pub per_core: bool,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected [NAME=]BINARY[,SETTING=VALUE]...[,per-core]")]
pub struct InvalidProgram;

impl Program {
    /// It is named after the file: `redis-server` is Redis.
    pub fn new(binary: PathBuf) -> Self {
        let file = binary.file_name().unwrap_or_default().to_string_lossy();
        let mut name = file.trim_end_matches("-server").to_owned();
        if let Some(initial) = name.get_mut(..1) {
            initial.make_ascii_uppercase();
        }
        Self { name, binary, settings: Vec::new(), per_core: false }
    }

    pub fn with(mut self, setting: &str, value: impl ToString) -> Self {
        self.settings.push((setting.to_owned(), value.to_string()));
        self
    }

    /// Asks the binary, which also shows early whether it runs at all.
    pub(crate) fn version(&self) -> Result<String, Error> {
        let output = Command::new(&self.binary).arg("--version").stdin(Stdio::null()).output();
        let name = self.binary.to_string_lossy();
        let output = output.map_err(|error| ServerError::Spawn(error).of(&name))?;
        let text = String::from_utf8_lossy(&output.stdout);
        let mut words =
            text.split_whitespace().map(|word| word.trim_start_matches("v=").trim_end_matches(','));
        let version = words.find(|word| word.starts_with(|first: char| first.is_ascii_digit()));
        Ok(version.unwrap_or_default().to_owned())
    }
}

impl FromStr for Program {
    type Err = InvalidProgram;

    fn from_str(text: &str) -> Result<Self, InvalidProgram> {
        let mut parts = text.split(',');
        let first = parts.next().ok_or(InvalidProgram)?;
        let (name, binary) = first.split_once('=').unwrap_or(("", first));
        let mut program = Self::new(binary.into());
        for part in parts {
            match part.split_once('=') {
                Some((setting, value)) if !setting.is_empty() => {
                    program = program.with(setting, value)
                }
                None if part == "per-core" => program.per_core = true,
                _ => return Err(InvalidProgram),
            }
            program.name += &format!(" {part}");
        }
        if !name.is_empty() {
            program.name = name.to_owned();
        }
        if binary.is_empty() { Err(InvalidProgram) } else { Ok(program) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_is_named_after_its_binary_and_settings() {
        let program: Program = "/opt/valkey-server,io-threads=4,per-core".parse().unwrap();
        let expected = Program::new("/opt/valkey-server".into()).with("io-threads", 4);
        let name = "Valkey io-threads=4 per-core".to_owned();
        assert_eq!(program, Program { name, per_core: true, ..expected });
        assert_eq!("Old=redis-server,hz=5".parse::<Program>().unwrap().name, "Old");
        for text in ["", "Old=", "redis-server,fast", "redis-server,=1"] {
            assert_eq!(text.parse::<Program>(), Err(InvalidProgram), "{text}");
        }
    }
}
