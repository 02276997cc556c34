//! The flowgraph file: TOML with a `version`, a list of `edges`, and a table for the link, the feedback and each block.

use std::ops::Range;
use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::description::{Assignment, Description, Origin};
use crate::error::refuse;
use crate::text::unknown;
use crate::{Error, Result};

const VERSION: &str = "1";

pub(super) fn parse(text: &str, name: &str, folder: &Path) -> Result<Description> {
    let line_starts: Vec<usize> = std::iter::once(0).chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
    let line = |span: Range<usize>| line_starts.partition_point(|&start| start <= span.start);
    let origin = |span: Range<usize>| Origin {
        place: format!("{name}, line {}", line(span)),
        folder: folder.into(),
        is_call: false,
    };
    let root = DeTable::parse(text).map_err(|error| {
        let span = error.span().unwrap_or_default();
        syntax_error(error.message(), text.lines().nth(line(span.clone()) - 1).unwrap_or("")).at(origin(span))
    })?;

    let mut graph = Description::default();
    for (key, value) in root.get_ref() {
        let (name, here): (&str, _) = (key.get_ref(), origin(key.span()));
        match (name, value.get_ref()) {
            ("version", value) => match scalar(value).map_err(|error| error.at(&here))? {
                version if version == VERSION => {}
                version => {
                    refuse!("{here}: this is a flowgraph of version {version:?}, and this gcmb reads version {VERSION}")
                }
            },
            ("edges", DeValue::Array(chains)) => {
                for chain in chains.iter() {
                    graph.edges.push((
                        scalar(chain.get_ref()).map_err(|error| error.at(origin(chain.span())))?,
                        origin(chain.span()),
                    ));
                }
            }
            ("edges", _) => refuse!("{here}: edges must be a list such as [\"source -> mapper\"]"),
            (_, DeValue::Table(table)) => {
                if !["link", "feedback"].contains(&name) {
                    graph.blocks.push((name.into(), here));
                }
                for (key, value) in table {
                    let DeValue::Table(inner) = value.get_ref() else {
                        graph.assignments.push(assignment(name, key.get_ref(), value, origin(key.span()))?);
                        continue;
                    };
                    // As in a further link's `feedback.loss = 0.1`.
                    for (last, value) in inner {
                        let dotted = format!("{}.{}", key.get_ref(), last.get_ref());
                        graph.assignments.push(assignment(name, &dotted, value, origin(last.span()))?);
                    }
                }
            }
            _ => return Err(unknown("top-level key", name, &["version", "edges"]).at(here)),
        }
    }
    Ok(graph)
}

/// The flowgraph of the run that printed this summary.
pub(super) fn parse_summary(text: &str, name: &str) -> Result<Description> {
    #[derive(serde::Deserialize)]
    struct Printed {
        settings: serde_json::Map<String, serde_json::Value>,
        edges: Vec<String>,
        seed: u64,
        frames_sent: u64,
    }
    let Printed { settings, edges, seed, frames_sent } = serde_json::from_str(text)
        .map_err(|error| Error::input(format!("{name} is not one run's summary with its settings: {error}")))?;
    let (mut graph, origin) =
        (Description::default(), Origin { place: name.into(), folder: Default::default(), is_call: false });
    for (key, value) in settings {
        let (table, key) = key.split_once('.').unwrap_or((&key, ""));
        graph.blocks.extend((key == "type").then(|| (table.into(), origin.clone())));
        let value = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        graph.assignments.push(Assignment { table: table.into(), key: key.into(), value, origin: origin.clone() });
    }
    graph.edges = edges.into_iter().map(|edge| (edge, origin.clone())).collect();
    graph.repeats = Some((seed, frames_sent));
    Ok(graph)
}

fn assignment(table: &str, key: &str, value: &Spanned<DeValue>, origin: Origin) -> Result<Assignment> {
    if ["edges", "version"].contains(&key) {
        refuse!("{origin}: {key} must come before the first [table]");
    }
    let value = match value.get_ref() {
        // As in `bits = [9, 7]`.
        DeValue::Array(items) => {
            items.iter().map(|item| scalar(item.get_ref())).collect::<Result<Vec<_>>>().map(|items| items.join(","))
        }
        value => scalar(value),
    };
    Ok(Assignment {
        table: table.into(),
        key: key.into(),
        value: value.map_err(|error| error.at(format_args!("{origin}: {table}.{key}")))?,
        origin,
    })
}

fn scalar(value: &DeValue) -> Result<String> {
    Ok(match value {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(integer) => {
            i128::from_str_radix(integer.as_str(), integer.radix()).map_err(Error::input)?.to_string()
        }
        DeValue::Float(float) => float.as_str().into(),
        DeValue::Boolean(flag) => flag.to_string(),
        other => refuse!("expected a number or text, but found a value of type {}", other.type_str()),
    })
}

/// TOML's own message, with the cure for the usual slips.
fn syntax_error(message: &str, line: &str) -> Error {
    let (key, value) = line.split('#').next().unwrap_or("").split_once('=').unwrap_or(("", ""));
    let (key, value): (String, String) =
        (key.trim().chars().take(80).collect(), value.trim().chars().take(80).collect());
    let hint = match value.chars().next() {
        _ if line.contains(['“', '”', '‘', '’']) => "; use straight quotes".into(),
        _ if line.contains('\u{a0}') => "; the line has a no-break space".into(),
        Some('0'..='9' | '-') if value.contains(',') => {
            format!("; the comma in {value} is ambiguous: write a decimal point, or quote a pair such as \"9,7\"")
        }
        Some('"') if value.contains('\\') => "; put a path with backslashes in 'single quotes'".into(),
        Some(first) if first.is_alphanumeric() && !message.contains("duplicate") => {
            format!("; write {key} = \"{value}\"")
        }
        _ => String::new(),
    };
    Error::input(format!("this is not valid TOML: {}{hint}", message.trim_end().replace('\n', ", ")))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::Flowgraph;

    proptest! {
        #![proptest_config(crate::seeded(300))]
        #[test]
        fn a_damaged_file_is_valid_or_refused_as_bad_input(place in 0.0..1.0, cut in 0..30usize, junk in r#"[-a-z0-9"=.,>\[\]\n é]{0,6}"#) {
            let text = crate::flowgraph::BUILT_IN[0].1;
            let first = text.floor_char_boundary((place * text.len() as f64) as usize);
            let damaged = format!("{}{junk}{}", &text[..first], &text[text.floor_char_boundary(first + cut)..]);
            match Flowgraph::parse(&damaged).and_then(|graph| graph.check()) {
                Ok(description) => prop_assert!(description.contains("[link]")),
                Err(error) => prop_assert!(error.is_bad_input() && error.to_string().contains("line"), "{error}"),
            }
        }
    }
}
