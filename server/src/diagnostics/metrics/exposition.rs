//! Prometheus's text format.

use std::fmt::{self, Display, Write};

#[derive(Default)]
pub struct Page(String);

/// Writes the samples of one metric, which must stand together.
pub struct Family<'a> {
    text: &'a mut String,
    name: &'a str,
}

pub type Labels<'a> = &'a [(&'static str, &'a dyn Display)];

impl Page {
    /// A counter if its name ends in `_total`, as the convention is, and otherwise a gauge.
    pub fn family<'a>(&'a mut self, name: &'a str, help: &str) -> Family<'a> {
        self.begin(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help)
    }

    pub fn histogram<'a>(&'a mut self, name: &'a str, help: &str) -> Family<'a> {
        self.begin(name, "histogram", help)
    }

    pub fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help).sample(&[], value);
    }

    pub fn into_text(self) -> String {
        self.0
    }

    fn begin<'a>(&'a mut self, name: &'a str, kind: &str, help: &str) -> Family<'a> {
        self.0.extend(["# HELP slotwise_", name, " ", help, "\n"]);
        self.0.extend(["# TYPE slotwise_", name, " ", kind, "\n"]);
        Family { text: &mut self.0, name }
    }
}

impl Family<'_> {
    pub fn sample(&mut self, labels: Labels<'_>, value: impl Display) {
        self.part("", labels, value);
    }

    /// A sample of one of a histogram's series.
    pub fn part(&mut self, suffix: &str, labels: Labels<'_>, value: impl Display) {
        let labels = fmt::from_fn(|f| {
            for (at, (name, value)) in labels.iter().enumerate() {
                let opening = if at == 0 { '{' } else { ',' };
                write!(f, "{opening}{name}=\"{}\"", escaped(&value.to_string()))?;
            }
            f.write_str(if labels.is_empty() { "" } else { "}" })
        });
        writeln!(self.text, "slotwise_{}{suffix}{labels} {value}", self.name)
            .expect("writing to a String cannot fail");
    }
}

fn escaped(value: &str) -> String {
    value.replace('\\', r"\\").replace('"', r#"\""#).replace('\n', r"\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_label_can_end_its_quotes_or_its_line() {
        let mut page = Page::default();
        page.family("a_total", "Some.").sample(&[("b", &1), ("c", &"\\\"} 1\nforged")], 2);
        let lines = [
            "# HELP slotwise_a_total Some.",
            "# TYPE slotwise_a_total counter",
            r#"slotwise_a_total{b="1",c="\\\"} 1\nforged"} 2"#,
        ];
        assert_eq!(page.into_text().lines().collect::<Vec<_>>(), lines);
    }
}
