//! Turns directives into a [`Config`].

use std::collections::{BTreeMap, HashMap};

use super::Config;
use super::error::{ConfigError, Problem};
use super::file::Directive;
use super::setting::Setting;
use super::syntax::{Shape, quoted_line};

#[derive(Default)]
pub struct Loader {
    config: Config,
    /// What the lines so far add up to, for each setting that is a [`Shape::Series`].
    series: HashMap<&'static str, Vec<u8>>,
    /// Well-formed values that this node cannot use. A later value for the setting withdraws one.
    objections: BTreeMap<&'static str, ConfigError>,
}

impl Loader {
    pub fn apply(&mut self, directive: &Directive) -> Result<(), ConfigError> {
        match self.set(&directive.name, &directive.values) {
            Err(fault @ (Problem::Unusable(name, ..) | Problem::Unsupported(name, _))) => {
                self.objections.insert(name, directive.place.error(fault));
                Ok(())
            }
            Err(Problem::ExtraValues(name) | Problem::Malformed(name, _))
                if directive.values.iter().skip(1).any(|word| word.starts_with(b"#")) =>
            {
                Err(directive.place.error(Problem::TrailingComment(name)))
            }
            outcome => outcome.map_err(|fault| directive.place.error(fault)),
        }
    }

    fn set(&mut self, name: &[u8], values: &[Vec<u8>]) -> Result<(), Problem> {
        let (name, setting) = Setting::find(name).ok_or_else(|| Problem::unknown_setting(name))?;
        self.objections.remove(setting.name());
        let mut text = values.join(&b' ');
        match (setting.shape, values.len()) {
            (_, 0) => return Err(Problem::NoValue(name, setting.allowed())),
            (Shape::Word, 2..) => return Err(Problem::ExtraValues(name)),
            (Shape::Lines, _) => text = quoted_line(values).into(),
            (Shape::Series(_), _) => {
                let earlier = self.series.entry(setting.name()).or_default();
                if !text.is_empty() {
                    text = [&earlier[..], &text].join(&b' ');
                }
                earlier.clone_from(&text);
            }
            _ => {}
        }
        (setting.set)(&mut self.config, &text).map_err(|fault| Problem::bad_value(setting, fault))
    }

    pub fn finish(mut self) -> Config {
        if self.config.cluster_enabled {
            self.config.databases = 1;
        }
        self.config
    }
}

pub fn load(directives: &[Directive]) -> Result<Config, ConfigError> {
    let mut loader = Loader::default();
    directives.iter().try_for_each(|directive| loader.apply(directive))?;
    if let Some((_, objection)) = loader.objections.pop_first() {
        return Err(objection);
    }
    let config = loader.finish();
    cross_check(&config).map(|()| config)
}

fn cross_check(config: &Config) -> Result<(), ConfigError> {
    let has_port = config.port != 0 || config.tls_port.is_some();
    if (!has_port || config.bind.is_empty()) && config.unixsocket.is_none() {
        return Err(Problem::NoListener.into());
    }
    if config.cluster_enabled {
        config.bus_port()?;
        if config.replicaof.is_some() {
            return Err(Problem::ReplicaInCluster.into());
        }
    }
    Ok(())
}
