//! Runs one point on all threads.
//!
//! Batches are added up in the order of their numbers, whichever thread ends first. So a point that ends on errors ends
//! at the same batch with any number of threads.

#![expect(clippy::disallowed_types, reason = "the simulator takes a lock once for each batch, and has no deadline")]

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use gcmb_blocks::channel::Trace;

use super::draws::Simulator;
use super::row::Counts;
use super::{Channel, Conditions, FeedbackQuality, Point, Row};
use crate::results::Shard;
use crate::runtime::worker_thread;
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
            let counts = simulator.run_batch(shard.batch(row.batches.wrapping_add(number)))?;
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
        // The counts are the same with fewer threads, should one not start.
        let helpers: Vec<_> = (1..limits.threads).flat_map(|_| worker_thread().spawn_scoped(scope, work)).collect();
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

/// The BER of a `point` on measured `channels`, with ideal feedback and a receiver that knows them. It takes about a tenth
/// of a second at most, and is the same every time.
pub fn ideal_ber(point: Point, channels: Arc<Trace>) -> Result<f64> {
    let conditions = Conditions {
        channel: Channel::Trace(channels, String::new()),
        feedback: FeedbackQuality::IDEAL,
        node_budget: 100_000,
        seed: 1,
        shard: Shard { index: 0, count: 1 },
    };
    let (mut simulator, mut counts) = (Simulator::new(point, &conditions), Counts::default());
    for batch in 0..1000 {
        counts += simulator.run_batch(batch)?;
        if counts.wrong_draws() >= 2000 || counts.nodes() >= 50_000_000 {
            break;
        }
    }
    Ok(counts.ber())
}
