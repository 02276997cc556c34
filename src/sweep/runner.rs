//! Runs one point on all threads.
//!
//! Batches are added up in the order of their numbers, whichever thread ends first. So a point that ends on errors ends
//! at the same batch with any number of threads.

#![expect(clippy::disallowed_types, reason = "the simulator takes a lock once for each batch, and has no deadline")]

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use super::row::Counts;
use super::simulator::Simulator;
use super::{Conditions, Point, Row};
use crate::{Error, Result};

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Wrong codewords, or with FEC wrong packets, over all shards.
    pub min_errors: u64,
    pub max_seconds: f64,
    pub threads: usize,
}

#[derive(Default)]
struct Tally {
    counts: Counts,
    batches: u64,
    /// Batches that ended before an earlier one.
    early: BTreeMap<u64, Counts>,
}

/// Adds to `row` until a limit is met. Returns false, with `row` unchanged, if `interrupted` is set first.
pub fn simulate(
    point: Point,
    conditions: &Conditions,
    limits: &Limits,
    interrupted: &AtomicBool,
    row: &mut Row,
) -> Result<bool> {
    let (shard, started) = (conditions.shard, Instant::now());
    let errors_wanted = limits.min_errors.div_ceil(shard.count).saturating_sub(row.wrong_draws);
    if errors_wanted == 0 || (row.batches > 0 && row.seconds >= limits.max_seconds) {
        return Ok(true);
    }
    let (tally, next) = (Mutex::new(Tally::default()), AtomicU64::new(0));
    let work = || -> Result<()> {
        let mut simulator = Simulator::new(point, conditions);
        loop {
            let number = next.fetch_add(1, SeqCst);
            let counts = simulator
                .run_batch(row.batches.wrapping_add(number).wrapping_mul(shard.count).wrapping_add(shard.index))?;
            let Tally { counts: total, batches, early } = &mut *tally.lock().unwrap_or_else(PoisonError::into_inner);
            early.insert(number, counts);
            while let Some(counts) = early.remove(batches).filter(|_| total.wrong_draws() < errors_wanted) {
                *total += counts;
                *batches += 1;
            }
            let out_of_time = row.seconds + started.elapsed().as_secs_f64() >= limits.max_seconds;
            if total.wrong_draws() >= errors_wanted || out_of_time || interrupted.load(SeqCst) {
                return Ok(());
            }
        }
    };
    std::thread::scope(|scope| {
        let helpers: Vec<_> = (1..limits.threads).map(|_| scope.spawn(work)).collect();
        let own = work();
        helpers
            .into_iter()
            .try_for_each(|helper| {
                helper.join().unwrap_or_else(|_| Err(Error::failure("internal error in the simulator")))
            })
            .and(own)
    })?;
    let Tally { counts, batches, .. } = tally.into_inner().unwrap_or_else(PoisonError::into_inner);
    let finished = !interrupted.load(SeqCst);
    if finished {
        row.add(counts, batches, started.elapsed().as_secs_f64());
    }
    Ok(finished)
}
