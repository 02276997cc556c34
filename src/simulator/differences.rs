//! The conditions in which the simulator's rows differ, which a table and a legend must then name.

use super::Row;

pub struct Condition {
    pub title: &'static str,
    pub of: fn(&Row) -> String,
    /// Whether its value needs the title beside it to be understood.
    needs_title: bool,
}

const CONDITIONS: [Condition; 7] = [
    Condition { title: "detector", of: |row| row.detector.clone(), needs_title: false },
    Condition { title: "channel", of: |row| row.channel.clone(), needs_title: false },
    Condition { title: "feedback", of: |row| row.feedback.clone(), needs_title: true },
    Condition { title: "precoder", of: |row| row.precoder.clone(), needs_title: false },
    Condition { title: "code", of: |row| crate::codes::abridged(&row.code), needs_title: true },
    Condition { title: "node budget", of: |row| row.node_budget.to_string(), needs_title: true },
    Condition { title: "gcmb", of: |row| row.gcmb_version.clone(), needs_title: true },
];

impl Condition {
    pub fn in_words(&self, row: &Row) -> String {
        let value = (self.of)(row);
        if self.needs_title && !value.is_empty() { format!("{} {value}", self.title) } else { value }
    }
}

/// A row without a value, such as a scheme that takes no precoder, makes no difference.
pub fn differences(rows: &[Row]) -> Vec<&'static Condition> {
    let differs = |condition: &&Condition| {
        let mut values = rows.iter().map(condition.of).filter(|value| !value.is_empty());
        values.next().is_some_and(|first| values.any(|other| other != first))
    };
    CONDITIONS.iter().filter(differs).collect()
}

/// The detector, the channel and the feedback, as far as all rows share them.
pub fn shared_conditions(rows: &[Row]) -> Option<String> {
    let first = rows.first()?;
    let is_shared = |condition: &&Condition| rows.iter().all(|row| (condition.of)(row) == (condition.of)(first));
    let shared = [&CONDITIONS[1], &CONDITIONS[2], &CONDITIONS[0]].into_iter().filter(is_shared);
    let text = shared
        .map(|condition| format!("{}: {}", condition.title, (condition.of)(first)))
        .collect::<Vec<_>>()
        .join("; ");
    text.split_at_checked(1).map(|(initial, rest)| initial.to_uppercase() + rest)
}
