//! Boards that stay open from one run to the next, as a sweep wants them: opening one loads firmware and calibrates.

use std::sync::{MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use soapysdr::Device;

use super::boards;
use super::settings::Pairs;
use crate::{Error, Result};

const CLOSING: Duration = Duration::from_secs(10);

struct Kept {
    /// The block's name and `args`, and the search result that it chose.
    name: String,
    args: Pairs,
    chosen: Pairs,
    opened_with: Pairs,
    board: Device,
}

#[expect(clippy::disallowed_types, reason = "taken only as a radio opens")]
static KEPT: std::sync::Mutex<Option<Vec<Kept>>> = std::sync::Mutex::new(None);

fn kept() -> MutexGuard<'static, Option<Vec<Kept>>> {
    KEPT.lock().unwrap_or_else(PoisonError::into_inner)
}

/// From now on, until [`close_kept`].
pub fn keep_open() {
    *kept() = Some(Vec::new());
}

/// Fails if a driver does not return.
pub fn close_kept() -> Result<()> {
    let (boards, start) = (kept().take(), Instant::now());
    let closing = std::thread::spawn(move || drop(boards));
    while !closing.is_finished() {
        if start.elapsed() > CLOSING {
            return Err(Error::failure(format!("closing the radios has not returned for {} s", CLOSING.as_secs())));
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    Ok(())
}

/// The search result that the block `name` chose in the last run, if it had the same `args`.
pub fn chosen(name: &str, args: &Pairs) -> Option<Pairs> {
    kept().iter().flatten().find(|kept| kept.name == name && kept.args == *args).map(|kept| kept.chosen.clone())
}

/// The board that the block `name` had, unless it is now to be `opened_with` other arguments.
pub fn open(name: &str, args: &Pairs, chosen: &Pairs, opened_with: Pairs) -> Result<Device> {
    let mut stale = Vec::new();
    if let Some(all) = kept().as_mut() && let Some(own) = all.iter().find(|kept| kept.name == name) {
        if own.opened_with == opened_with {
            return Ok(own.board.clone());
        }
        // While another block holds the board, SoapySDR would hand it back as it is.
        let address = boards::address(&own.chosen);
        stale.extend(all.extract_if(.., |kept| kept.name == name || (!address.is_empty() && boards::address(&kept.chosen) == address)));
    }
    drop(stale);
    let board = boards::open(&opened_with, chosen)?;
    if let Some(all) = kept().as_mut() {
        let (name, args, board) = (name.into(), args.clone(), board.clone());
        all.push(Kept { name, args, chosen: chosen.clone(), opened_with, board });
    }
    Ok(board)
}
