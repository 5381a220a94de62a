//! The text of an INFO or CLUSTER INFO reply.

use std::fmt::{Display, Write};

#[derive(Clone, Default)]
pub struct Report(String);

impl Report {
    pub fn heading(&mut self, name: &str) {
        let gap = if self.0.is_empty() { "" } else { "\r\n" };
        self.0.extend([gap, "# ", name, "\r\n"]);
    }

    pub fn field(&mut self, name: impl Display, value: impl Display) {
        write!(self.0, "{name}:{value}\r\n").expect("writing to a String cannot fail");
    }

    pub fn flag(&mut self, name: &str, is_set: bool) {
        self.field(name, u8::from(is_set));
    }

    /// The number, and the same for people to read.
    pub fn size(&mut self, name: &str, bytes: usize) {
        self.field(name, bytes);
        self.field(format_args!("{name}_human"), human_bytes(bytes));
    }

    pub fn decimal(&mut self, name: &str, value: f64) {
        self.field(name, format_args!("{value:.2}"));
    }

    pub fn percentage(&mut self, name: &str, ratio: f64) {
        self.field(name, format_args!("{:.2}%", ratio * 100.0));
    }

    pub fn text(&self) -> &str {
        &self.0
    }

    pub fn fields(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.lines().filter_map(|line| line.split_once(':'))
    }

    pub fn value_of(&self, name: &str) -> Option<&str> {
        self.fields().find(|(other, _)| *other == name).map(|(_, value)| value)
    }
}

impl From<String> for Report {
    fn from(text: String) -> Self {
        Self(text)
    }
}

pub fn human_bytes(bytes: usize) -> String {
    match bytes.checked_ilog(1024).unwrap_or(0).min(5) {
        0 => format!("{bytes}B"),
        power => {
            let unit = ["K", "M", "G", "T", "P"][power as usize - 1];
            format!("{:.2}{unit}", bytes as f64 / 1024_f64.powi(power as i32))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_read_as_in_redis() {
        let sizes = [0, 1023, 1024, 1536 << 10, 5 << 30].map(human_bytes);
        assert_eq!(sizes, ["0B", "1023B", "1.00K", "1.50M", "5.00G"]);
    }
}
