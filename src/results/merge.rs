//! Adding up the rows of each point.

use std::collections::HashMap;

use super::record::Record;
use super::shard::{Draws, parts};
use crate::Result;
use crate::error::refuse;

struct Sum<R> {
    row: R,
    sources: Vec<String>,
    releases: Vec<String>,
    draws: Draws,
}

/// Rows that share draws are refused, as those would count twice. Rows of different releases stay apart unless the user
/// `mixes_releases`, and so do those whose inputs differ.
pub fn merge<R: Record>(rows: impl Iterator<Item = R>, mixes_releases: bool) -> Result<Vec<R>> {
    let (mut sums, mut places) = (Vec::<Sum<R>>::new(), HashMap::<String, Vec<usize>>::new());
    let mut is_any_kept_apart = false;
    for mut row in rows {
        let alike = places.entry(row.conditions()).or_default();
        // An older row does not know its inputs.
        let has_same_inputs = |sum: &R| sum.inputs().zip(row.inputs()).is_none_or(|(one, other)| one == other);
        let mut candidates = alike.iter().copied().filter(|&place| has_same_inputs(&sums[place].row)).peekable();
        let has_candidates = candidates.peek().is_some();
        let Some(place) = candidates.find(|&place| mixes_releases || sums[place].row.release() == row.release()) else {
            is_any_kept_apart |= has_candidates;
            alike.push(sums.len());
            row.absorb(None);
            let draws = Draws::of(&parts(row.source())?);
            sums.push(Sum { sources: vec![row.source().into()], releases: vec![row.release().into()], draws, row });
            continue;
        };
        let (sum, own) = (&mut sums[place], parts(row.source())?);
        if !row.has_random_draws() || sum.draws.overlap(&own) {
            return refuse_twice(&sum.sources.join(" + "), &row);
        }
        sum.draws.add(&own);
        sum.sources.push(row.source().into());
        sum.releases.extend(Some(row.release().to_owned()).filter(|release| !sum.releases.contains(release)));
        sum.row.absorb(Some(&row));
    }
    if is_any_kept_apart {
        tracing::warn!("rows of one point that different releases made are kept apart; --mix-releases adds them up");
    }
    let finish = |Sum { mut row, sources, releases, .. }: Sum<R>| {
        row.set_origin(sources.join(" + "), (releases.len() > 1).then(|| releases.join(" and ")));
        row
    };
    Ok(sums.into_iter().map(finish).collect())
}

/// The error for a `row` whose draws are among those of an `earlier` source.
pub(super) fn refuse_twice<R: Record, T>(earlier: &str, row: &R) -> Result<T> {
    if !row.has_random_draws() {
        refuse!("{} would count twice: a recording gives the same frames to every seed and shard", row.name());
    }
    refuse!("{} would count twice: {earlier:?} and {:?} share draws", row.name(), row.source())
}
