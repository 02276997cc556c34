//! Boards that stay open from one run to the next, as a sweep wants them: opening one loads firmware and calibrates.

use std::sync::{MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use soapysdr::Device;

use super::settings::Pairs;
use crate::{Error, Result};

const CLOSING: Duration = Duration::from_secs(10);

/// A block's name, all that decides how its board is opened, the search result that it chose, and the board.
type Kept = (String, (Pairs, Option<f64>), Pairs, Device);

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

/// The board that the block `name` had, if that `wish` has not changed, or else what `open` gives.
pub fn or_open(name: &str, wish: (Pairs, Option<f64>), open: impl FnOnce() -> Result<(Pairs, Device)>) -> Result<(Pairs, Device)> {
    let earlier = kept().as_mut().and_then(|all| all.iter().position(|kept| kept.0 == name).map(|place| all.swap_remove(place)));
    let (chosen, device) = earlier.filter(|kept| kept.1 == wish).map_or_else(open, |kept| Ok((kept.2, kept.3)))?;
    if let Some(all) = kept().as_mut() {
        all.push((name.into(), wish, chosen.clone(), device.clone()));
    }
    Ok((chosen, device))
}
