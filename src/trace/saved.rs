//! What a channel that gcmb saved says of itself: a line of JSON after the array, which NumPy does not read.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::refuse;

pub const VERSION: u32 = 1;
/// A process that was killed as it wrote may have left values between the array and that line.
pub const MAX_TRAILER_BYTES: u64 = 64 << 20;
const START: &[u8] = b"\n{\"gcmb_channel\":";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Saved {
    /// The format's version.
    pub gcmb_channel: u32,
    pub spacing_hz: f64,
    /// The mean time from one snapshot to the next.
    pub interval_s: f64,
    pub snr_db: Option<f64>,
    /// The mean N0 of each receive antenna, in the scale of H.
    pub noise_variances: Vec<f64>,
    /// Signed indices of the FFT.
    pub subcarriers: Vec<f64>,
}

impl Saved {
    pub fn write(&self, bytes: &mut Vec<u8>) {
        bytes.push(b'\n');
        serde_json::to_writer(&mut *bytes, self).ok();
        bytes.push(b'\n');
    }

    /// From what follows an array of this `shape`; `None` if that is not of gcmb's writing.
    pub fn parse(trailer: &[u8], shape: &[usize]) -> Result<Option<Self>> {
        let Some(start) = trailer.windows(START.len()).rposition(|window| window == START) else { return Ok(None) };
        let line = trailer[start + 1..].split(|&byte| byte == b'\n').next().unwrap_or_default();
        let about: serde_json::Value = serde_json::from_slice(line).unwrap_or_default();
        if let Some(version) = about["gcmb_channel"].as_u64().filter(|&version| version != u64::from(VERSION)) {
            refuse!("this is a saved channel of version {version}, and this gcmb reads version {VERSION}");
        }
        let fits =
            |saved: &Self| shape.len() == 4 && [saved.subcarriers.len(), saved.noise_variances.len()] == shape[1..3];
        let saved = serde_json::from_value(about).ok().filter(fits);
        if saved.is_none() {
            tracing::warn!("the trace's last line, with its spacing and timing, is damaged and was left out");
        }
        Ok(saved)
    }
}
