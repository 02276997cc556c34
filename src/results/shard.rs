//! Which random draws a result was made from.

use std::collections::{HashMap, HashSet};
use std::fmt::{self, Display};
use std::str::FromStr;

use crate::{Error, Result};

/// A part of a sweep: every `count`-th batch of draws, from `index` on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    pub index: u64,
    pub count: u64,
}

impl FromStr for Shard {
    type Err = Error;

    /// Shards may be numbered from 0 or from 1, so N/N is the same as 0/N.
    fn from_str(text: &str) -> Result<Self, Error> {
        match text.split_once('/').map(|(index, count)| (index.trim().parse::<u64>(), count.trim().parse::<u64>())) {
            Some((Ok(index), Ok(count @ 1..=1_000_000))) if index <= count => Ok(Self { index: index % count, count }),
            _ => Err(Error::input(format!("{text:?} is not a shard such as 3/8, of at most a million"))),
        }
    }
}

impl Display for Shard {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}/{}", if self.index == 0 { self.count } else { self.index }, self.count)
    }
}

impl Shard {
    /// The number among all of this shard's `batch`.
    pub fn batch(self, batch: u64) -> u64 {
        batch.wrapping_mul(self.count).wrapping_add(self.index)
    }

    /// A result's `source`. Those of merged results are joined by a plus.
    pub fn source(self, seed: u64) -> String {
        format!("seed {seed} shard {self}")
    }
}

/// The seeds and shards of a source.
pub fn parts(source: &str) -> Result<Vec<(u64, Shard)>> {
    let parse = |part: &str| {
        let (seed, shard) = part.strip_prefix("seed ")?.split_once(" shard ")?;
        Some((seed.parse().ok()?, shard.parse().ok()?))
    };
    let parts = source.split(" + ").map(parse).collect::<Option<_>>();
    parts.ok_or_else(|| Error::input(format!("the source {source:?} names no seed and shard")))
}

/// The draws of some [`parts`]: for each seed and count of shards, their indices.
#[derive(Default)]
pub struct Draws(HashMap<u64, HashMap<u64, HashSet<u64>>>);

impl Draws {
    pub fn of(parts: &[(u64, Shard)]) -> Self {
        let mut draws = Self::default();
        draws.add(parts);
        draws
    }

    pub fn add(&mut self, parts: &[(u64, Shard)]) {
        for (seed, Shard { index, count }) in parts {
            self.0.entry(*seed).or_default().entry(*count).or_default().insert(*index);
        }
    }

    /// Two shards of one seed share batches if their indices agree modulo the greatest common divisor of their counts.
    pub fn overlap(&self, parts: &[(u64, Shard)]) -> bool {
        parts.iter().any(|(seed, shard)| {
            self.0.get(seed).into_iter().flatten().any(|(&count, indices)| match count == shard.count {
                true => indices.contains(&shard.index),
                false => {
                    indices.iter().any(|index| index.abs_diff(shard.index) % common_divisor(count, shard.count) == 0)
                }
            })
        })
    }
}

fn common_divisor(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { common_divisor(b, a % b) }
}
