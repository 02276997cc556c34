//! Settings: how a block type declares them, and their checked values.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use crate::error::refuse;
use crate::text::{Unit, choose, parse_quantity, warn_if_in_seconds};
use crate::{Error, Result};

#[derive(Clone, Copy, Debug)]
enum Kind {
    Number {
        unit: Unit,
        least: f64,
        most: f64,
        whole: bool,
    },
    Numbers {
        unit: Unit,
        least: f64,
        most: f64,
    },
    Choice(&'static [&'static str]),
    Text,
    Path,
    Paths,
    /// A path, or a matrix in brackets.
    Matrix,
}

/// One key of a block type. Defaults are written as a user would write them; an empty one leaves the key unset.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    pub(crate) key: &'static str,
    pub(crate) default: &'static str,
    pub(crate) help: &'static str,
    pub(crate) is_required: bool,
    kind: Kind,
}

impl Setting {
    const fn new(key: &'static str, default: &'static str, kind: Kind, help: &'static str) -> Self {
        Self { key, default, help, is_required: false, kind }
    }

    /// A number within `range`, inclusive.
    pub const fn number(
        key: &'static str,
        default: &'static str,
        unit: Unit,
        range: (f64, f64),
        help: &'static str,
    ) -> Self {
        Self::new(key, default, Kind::Number { unit, least: range.0, most: range.1, whole: false }, help)
    }

    /// Numbers within `range`, inclusive, with commas between them. It is unset by default.
    pub const fn numbers(key: &'static str, unit: Unit, range: (f64, f64), help: &'static str) -> Self {
        Self::new(key, "", Kind::Numbers { unit, least: range.0, most: range.1 }, help)
    }

    /// A whole number within `range`, inclusive.
    pub const fn count(key: &'static str, default: &'static str, range: (u32, u32), help: &'static str) -> Self {
        Self::new(
            key,
            default,
            Kind::Number { unit: Unit::None, least: range.0 as f64, most: range.1 as f64, whole: true },
            help,
        )
    }

    /// One of `names`, in any letter case.
    pub const fn choice(
        key: &'static str,
        default: &'static str,
        names: &'static [&'static str],
        help: &'static str,
    ) -> Self {
        Self::new(key, default, Kind::Choice(names), help)
    }

    /// `true` or, by default, `false`.
    pub const fn flag(key: &'static str, help: &'static str) -> Self {
        Self::choice(key, "false", &["false", "true"], help)
    }

    /// Any text.
    pub const fn text(key: &'static str, default: &'static str, help: &'static str) -> Self {
        Self::new(key, default, Kind::Text, help)
    }

    /// A path. In a flowgraph file it is relative to that file.
    pub const fn path(key: &'static str, help: &'static str) -> Self {
        Self::new(key, "", Kind::Path, help)
    }

    /// A path, or else text in brackets, which [`Settings::path`] gives as it stands.
    pub(crate) const fn matrix(key: &'static str, help: &'static str) -> Self {
        Self::new(key, "", Kind::Matrix, help)
    }

    /// A path, or several with commas between them. A name that exists as it stands is one path.
    pub const fn paths(key: &'static str, help: &'static str) -> Self {
        Self::new(key, "", Kind::Paths, help)
    }

    /// The graph does not run while this is unset.
    #[must_use]
    pub const fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    /// The values that it takes, for a listing.
    pub(crate) fn values(&self) -> String {
        let short = |value: f64| {
            if value.abs() >= 1e6 && value % 1e6 == 0.0 { format!("{value:e}") } else { value.to_string() }
        };
        match self.kind {
            Kind::Number { least, most, .. } => format!("{} to {}", short(least), short(most)),
            Kind::Numbers { least, most, .. } => format!("a list, {} to {}", short(least), short(most)),
            Kind::Choice(names) => names.join(" | "),
            Kind::Text => "text".into(),
            Kind::Path => "a path".into(),
            Kind::Paths => "a path, or a list".into(),
            Kind::Matrix => "a path, or a matrix".into(),
        }
    }

    fn parse(&self, text: &str, folder: &Path) -> Result<Value> {
        if text.contains(['\0', '\u{fffd}']) {
            refuse!("{text:?} holds a character that cannot be read; save the file as UTF-8");
        }
        Ok(match self.kind {
            _ if text.is_empty() && self.default.is_empty() => Value::Unset,
            Kind::Number { unit, least, most, whole } => {
                let value = parse_quantity(text, unit)?;
                if !(least..=most).contains(&value) || (whole && value.fract() != 0.0) {
                    refuse!("{text} is not a {}number from {}", if whole { "whole " } else { "" }, self.values());
                }
                warn_if_in_seconds(self.key, value, unit);
                Value::Number(value)
            }
            Kind::Numbers { unit, least, most } => {
                let number = |item: &str| match parse_quantity(item.trim(), unit)? {
                    value if (least..=most).contains(&value) => Ok(value),
                    _ => refuse!("{} is not a number from {least} to {most}", item.trim()),
                };
                Value::Numbers(text.trim().trim_matches(['[', ']']).split(',').map(number).collect::<Result<_>>()?)
            }
            Kind::Choice(names) => Value::Text(names[choose("value", text, names)?].into()),
            Kind::Text => Value::Text(text.trim().into()),
            Kind::Paths if text.contains(',') && !begins_a_name(&resolve(text, folder)) => {
                Value::Paths(text.split(',').map(|item| resolve(item.trim(), folder)).collect())
            }
            Kind::Matrix if is_matrix(text) => Value::Paths(vec![text.trim().into()]),
            Kind::Path | Kind::Paths | Kind::Matrix => Value::Paths(vec![resolve(text, folder)]),
        })
    }
}

/// Whether `text` is a matrix itself, and no file's name.
pub(crate) fn is_matrix(text: &str) -> bool {
    text.trim().starts_with('[') && text.trim().ends_with(']')
}

fn resolve(text: &str, folder: &Path) -> PathBuf {
    match (text.strip_prefix("~/"), std::env::home_dir()) {
        _ if text == "-" => text.into(),
        (Some(rest), Some(home)) => home.join(rest),
        _ => folder.join(text),
    }
}

/// Whether `path` exists as it stands or with some ending, as a recording's name does.
fn begins_a_name(path: &Path) -> bool {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let start = format!("{}.", path.file_name().unwrap_or_default().display());
    let mut beside = folder.read_dir().into_iter().flatten().flatten();
    path.exists() || beside.any(|entry| entry.file_name().to_string_lossy().starts_with(&start))
}

#[derive(Clone, Debug, PartialEq)]
enum Value {
    Unset,
    Number(f64),
    Numbers(Vec<f64>),
    Text(String),
    Paths(Vec<PathBuf>),
}

impl Display for Value {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Unset => Ok(()),
            Self::Number(number) => number.fmt(formatter),
            Self::Numbers(numbers) => numbers.iter().map(f64::to_string).collect::<Vec<_>>().join(",").fmt(formatter),
            Self::Text(text) => text.fmt(formatter),
            Self::Paths(paths) => {
                paths.iter().map(|path| path.to_string_lossy()).collect::<Vec<_>>().join(",").fmt(formatter)
            }
        }
    }
}

/// The checked values of one table. A getter fails if its key is unset, undeclared or of another kind.
#[derive(Clone, Debug)]
pub struct Settings(Vec<(&'static Setting, Value)>);

impl Settings {
    pub(crate) fn defaults(declared: &'static [Setting]) -> Result<Self> {
        let default = |setting: &'static Setting| {
            Ok((setting, setting.parse(setting.default, Path::new("")).map_err(|e| e.at(setting.key))?))
        };
        declared.iter().map(default).collect::<Result<_>>().map(Self)
    }

    pub(crate) fn set(&mut self, key: &str, text: &str, folder: &Path) -> Result<()> {
        let keys: Vec<&str> = self.0.iter().map(|(setting, _)| setting.key).collect();
        let index =
            keys.iter().position(|&known| known == key).ok_or_else(|| crate::text::unknown("key", key, &keys))?;
        self.0[index].1 = self.0[index].0.parse(text, folder)?;
        Ok(())
    }

    /// Each setting with its value as text, which is empty if it is unset.
    pub(crate) fn entries(&self) -> impl Iterator<Item = (&'static Setting, String)> {
        self.0.iter().map(|(setting, value)| (*setting, value.to_string()))
    }

    fn get<'a, T>(&'a self, key: &str, pick: impl Fn(&'a Value) -> Option<T>) -> Result<T> {
        let value = self.0.iter().find(|(setting, _)| setting.key == key).and_then(|(_, value)| pick(value));
        value.ok_or_else(|| Error::input(format!("{key} is not set")))
    }

    /// A [`Setting::number`].
    pub fn number(&self, key: &str) -> Result<f64> {
        self.get(key, |value| if let Value::Number(number) = value { Some(*number) } else { None })
    }

    /// A [`Setting::numbers`].
    pub fn numbers(&self, key: &str) -> Result<&[f64]> {
        self.get(key, |value| if let Value::Numbers(numbers) = value { Some(&numbers[..]) } else { None })
    }

    /// A [`Setting::count`].
    pub fn count(&self, key: &str) -> Result<usize> {
        self.number(key).map(|number| number as usize)
    }

    /// A [`Setting::text`], or the name that a [`Setting::choice`] picked.
    pub fn text(&self, key: &str) -> Result<&str> {
        self.get(key, |value| if let Value::Text(text) = value { Some(text.as_str()) } else { None })
    }

    /// A [`Setting::choice`] or a [`Setting::text`], parsed.
    pub fn parsed<T: FromStr<Err: Display>>(&self, key: &str) -> Result<T> {
        let text = self.text(key)?;
        text.parse().map_err(|error| Error::input(format!("{key} = {text:?}: {error}")))
    }

    /// A [`Setting::flag`].
    pub fn flag(&self, key: &str) -> Result<bool> {
        self.parsed(key)
    }

    /// A [`Setting::path`].
    pub fn path(&self, key: &str) -> Result<&Path> {
        self.paths(key).map(|paths| paths[0].as_path())
    }

    /// A [`Setting::paths`]: at least one.
    pub fn paths(&self, key: &str) -> Result<&[PathBuf]> {
        self.get(key, |value| if let Value::Paths(paths) = value { Some(&paths[..]) } else { None })
    }
}
