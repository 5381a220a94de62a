//! What a row of the table holds, and the macro that turns the rows into [`Config`].

use std::fmt;

use super::syntax::{BadValue, Shape};
use super::table::{Config, SETTINGS};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flag {
    /// CONFIG SET cannot change it.
    Fixed,
    /// CONFIG SET changes it only as `enable-protected-configs` allows.
    Protected,
    /// CONFIG GET gives it only to those who ask for it by name.
    Hidden,
    /// CONFIG GET and CONFIG SET do not know it.
    FileOnly,
    /// Its value is never logged.
    Secret,
}

pub struct Setting {
    /// The current name, then any older ones.
    pub names: &'static [&'static str],
    pub default: &'static str,
    pub flags: &'static [Flag],
    pub help: &'static str,
    pub shape: Shape,
    pub allowed: fn() -> String,
    pub set: fn(&mut Config, &[u8]) -> Result<(), BadValue>,
    pub get: fn(&Config) -> Vec<u8>,
}

impl Setting {
    /// Every name, old ones included, with its setting.
    pub fn by_every_name() -> impl Iterator<Item = (&'static str, &'static Self)> {
        SETTINGS.iter().flat_map(|setting| setting.names.iter().map(move |&name| (name, setting)))
    }

    /// The setting with this name in any letter case, and the name as the table spells it.
    pub fn find(name: &[u8]) -> Option<(&'static str, &'static Self)> {
        Self::by_every_name().find(|(known, _)| name.eq_ignore_ascii_case(known.as_bytes()))
    }

    pub fn name(&self) -> &'static str {
        self.names[0]
    }

    pub fn is(&self, flag: Flag) -> bool {
        self.flags.contains(&flag)
    }

    /// The default as it is written in a file.
    pub fn written_default(&self) -> &'static str {
        if self.default.is_empty() { "\"\"" } else { self.default }
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Config");
        for setting in SETTINGS.iter().filter(|setting| !setting.is(Flag::Secret)) {
            fields.field(setting.name(), &String::from_utf8_lossy(&(setting.get)(self)));
        }
        fields.finish_non_exhaustive()
    }
}

/// Declares `Config`, its `Default` and `SETTINGS` from rows of this form:
///
/// ```text
/// /// One line of help.
/// "name" | "old-name" => field: Type = "default", Syntax, [Flag, ...];
/// ```
macro_rules! settings {
    ($(
        #[doc = $help:literal]
        $($name:literal)|+ => $field:ident: $type:ty = $default:literal, $syntax:expr
        $(, [$($flag:ident),+])?;
    )+) => {
        /// Every setting, as a value that is replaced whole.
        #[derive(Clone, PartialEq, Eq)]
        pub struct Config {
            $(#[doc = $help] pub $field: $type,)+
            /// The absolute path of the file that the node was started with.
            pub file: Option<PathBuf>,
        }

        impl Default for Config {
            fn default() -> Self {
                Self {
                    $($field: $syntax.parse($default.as_bytes()).expect("defaults are valid"),)+
                    file: None,
                }
            }
        }

        pub static SETTINGS: &[Setting] = &[$(Setting {
            names: &[$($name),+],
            default: $default,
            flags: &[$($(Flag::$flag),+)?],
            help: $help.trim_ascii(),
            shape: shape_of::<$type, _>(&$syntax),
            allowed: || Syntax::<$type>::allowed(&$syntax),
            set: |config, text| $syntax.update(&mut config.$field, text),
            get: |config| $syntax.show(&config.$field),
        }),+];
    };
}

pub(super) use settings;
