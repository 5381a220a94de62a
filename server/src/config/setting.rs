//! What a row of the table holds, and the macro that turns the rows into [`Config`].

use std::fmt;

use super::syntax::{BadValue, Shape, quoted};
use super::table::{Config, SETTINGS};
use super::unused::UNUSED;

/// Valkey's other names for Redis's settings. No pattern matches them, as we answer as Redis.
const VALKEY_NAMES: &[&str] = &[
    "primaryauth",
    "primaryuser",
    "commandlog-execution-slower-than",
    "commandlog-slow-execution-max-len",
    "server-cpulist",
    "bio-cpulist",
    "aof-rewrite-cpulist",
    "bgsave-cpulist",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Support {
    Honoured,
    /// Any value is accepted, and logged as having no effect.
    NoEffect,
    /// These values ask for what the node does anyway. All others are refused.
    Only(&'static [&'static str]),
}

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
    pub support: Support,
    /// What it means or, if it is not honoured, why not.
    pub help: &'static str,
    pub shape: Shape,
    pub well_formed: fn() -> String,
    pub set: fn(&mut Config, &[u8]) -> Result<(), BadValue>,
    pub get: fn(&Config) -> Vec<u8>,
}

impl Setting {
    pub fn all() -> impl Iterator<Item = &'static Self> {
        SETTINGS.iter().chain(UNUSED)
    }

    /// Every name, old ones included, with its setting.
    pub fn by_every_name() -> impl Iterator<Item = (&'static str, &'static Self)> {
        Self::all().flat_map(|setting| setting.names.iter().map(move |&name| (name, setting)))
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

    /// Whether a pattern of CONFIG GET may match it under this name.
    pub fn is_listed_as(&self, name: &str) -> bool {
        !self.is(Flag::Hidden) && !VALKEY_NAMES.contains(&name)
    }

    /// What may be written, as a phrase that can follow "use".
    pub fn allowed(&self) -> String {
        match self.support {
            Support::Only(harmless) => {
                harmless.iter().map(|it| quoted(it.as_bytes())).collect::<Vec<_>>().join(" or ")
            }
            _ => (self.well_formed)(),
        }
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
            /// Whether this is the background process that `daemonize` asks for.
            pub is_detached: bool,
            /// The values that were given to settings which are not honoured.
            pub(crate) unused: BTreeMap<&'static str, Vec<u8>>,
        }

        impl Default for Config {
            fn default() -> Self {
                Self {
                    $($field: $syntax.parse($default.as_bytes()).expect("defaults are valid"),)+
                    file: None,
                    is_detached: false,
                    unused: BTreeMap::new(),
                }
            }
        }

        pub static SETTINGS: &[Setting] = &[$(Setting {
            names: &[$($name),+],
            default: $default,
            flags: &[$($(Flag::$flag),+)?],
            support: Support::Honoured,
            help: $help.trim_ascii(),
            shape: shape_of::<$type, _>(&$syntax),
            well_formed: || Syntax::<$type>::allowed(&$syntax),
            set: |config, text| $syntax.update(&mut config.$field, text),
            get: |config| $syntax.show(&config.$field),
        }),+];
    };
}

/// Declares `UNUSED` from groups of this form. Only a row with `=>` limits its values.
///
/// ```text
/// /// why these are not honoured
/// {
///     "name" | "old-name": Type = "default", Syntax, [Flag, ...] => ["harmless value", ...];
/// }
/// ```
macro_rules! unused_settings {
    (@support) => { Support::NoEffect };
    (@support $harmless:expr) => { Support::Only(&$harmless) };
    ($(
        #[doc = $reason:literal]
        {$(
            $name:literal $(| $other:literal)*: $type:ty = $default:literal, $syntax:expr
            $(, [$($flag:ident),+])? $(=> $harmless:expr)?;
        )+}
    )+) => {
        pub static UNUSED: &[Setting] = &[$($(Setting {
            names: &[$name $(, $other)*],
            default: $default,
            flags: &[$($(Flag::$flag),+)?],
            support: unused_settings!(@support $($harmless)?),
            help: $reason.trim_ascii(),
            shape: shape_of::<$type, _>(&$syntax),
            well_formed: || Syntax::<$type>::allowed(&$syntax),
            set: |config, text| config.remember($name, respelt::<$type>(&$syntax, text)?),
            get: |config| config.unused.get($name).cloned().unwrap_or_else(|| {
                respelt::<$type>(&$syntax, $default.as_bytes()).expect("defaults are valid")
            }),
        },)+)+];
    };
}

pub(super) use {settings, unused_settings};
