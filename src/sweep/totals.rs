//! The figures of a point that add up over runs. Each has a type that says how, and any other is the later run's.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::sheet::Row;
use crate::stats::{interval, ratio_interval, unseen_burst, unseen_fade};
use crate::{Error, Result};

/// A figure that adds up.
trait Total: Sized + AddAssign {
    /// From its `value` in a `row`. `None` if that is not of its kind.
    fn read(value: &Value, row: &Row) -> Option<Self>;

    fn value(&self) -> Value;
}

/// Declares [`Totals`]. A field's name is its key in a row.
macro_rules! totals {
    ($($key:ident: $kind:ty,)+) => {
        pub struct Totals {
            $(pub $key: $kind,)+
        }

        impl Totals {
            pub fn read(row: &Row) -> Result<Self> {
                Ok(Self { $($key: read(row, stringify!($key))?,)+ })
            }

            pub fn write(&self, row: &mut Row) {
                $(row.insert(stringify!($key).into(), self.$key.value());)+
            }
        }

        impl AddAssign for Totals {
            fn add_assign(&mut self, later: Self) {
                $(self.$key += later.$key;)+
            }
        }
    };
}

totals! {
    frames_sent: Count,
    frames_detected: Count,
    frames_received: Count,
    frames_lost: Count,
    frame_errors: Count,
    bits: Count,
    bit_errors: Count,
    codewords_over_budget: Count,
    samples: Count,
    overflows: Told,
    underflows: Told,
    signal_s: Sum,
    wall_s: Sum,
    cpu_s: Sum,
    error_variance: Sum,
    error_burst: Burst,
    batches: Batches,
    ber_before_fec: Mean,
    theory_ber: Mean,
    fast_path_share: Mean,
    closed_loop_share: Mean,
    feedback_age_s: Mean,
    beam_match: Mean,
    feedback_bit_s: Mean,
    goodput_bit_s: Mean,
    snr_db: MeanPower,
    evm_db: MeanPower,
    counters: Counters,
    pair: Comparison,
}

impl Totals {
    pub fn ber(&self) -> Option<f64> {
        (self.bits.0 > 0).then(|| self.bit_errors.0 as f64 / self.bits.0 as f64)
    }

    pub fn frame_bits(&self) -> f64 {
        self.bits.0 as f64 / self.frames_received.0.max(1) as f64
    }

    /// The 95 % interval. It allows for a fade that was not met in frames of so many bits.
    pub fn ber_interval(&self, frame_bits: Option<f64>) -> (f64, f64) {
        let with_fade = |seen: f64| {
            frame_bits.map_or(seen, |bits| seen + unseen_fade(self.frame_errors.0, self.bit_errors.0, bits))
        };
        let burst = self.error_burst.0.map_or(unseen_burst(self.frames_received.0, self.bits.0), with_fade);
        interval(self.bit_errors.0 as f64, self.error_variance.0, burst, self.bits.0 as f64)
    }
}

fn read<T: Total>(row: &Row, key: &str) -> Result<T> {
    let value = row.get(key).unwrap_or(&Value::Null);
    T::read(value, row)
        .ok_or_else(|| Error::input(format!("column {key}: {value} is not a number that gcmb sweep writes")))
}

/// A spreadsheet may have saved a count as 1.2e9.
fn amount(value: &Value) -> Option<f64> {
    value.as_f64().filter(|amount| (0.0..1e19).contains(amount))
}

/// Gives a type its [`Total`] and its `+=`.
macro_rules! total {
    ($kind:ty, read: $read:expr, value: $value:expr, add: $add:expr $(,)?) => {
        impl Total for $kind {
            fn read(value: &Value, row: &Row) -> Option<Self> {
                ($read as fn(&Value, &Row) -> Option<Self>)(value, row)
            }

            fn value(&self) -> Value {
                ($value as fn(&Self) -> Value)(self)
            }
        }

        impl AddAssign for $kind {
            fn add_assign(&mut self, later: Self) {
                ($add as fn(&mut Self, Self))(self, later)
            }
        }
    };
}

pub struct Count(u64);
total!(
    Count,
    read: |value, _| amount(value).map(|count| Count(count as u64)),
    value: |count| count.0.into(),
    add: |count, later| count.0 = count.0.saturating_add(later.0),
);

/// A count that a radio's driver may not tell.
pub struct Told(Option<u64>);
total!(
    Told,
    read: |value, row| if value.is_null() { Some(Told(None)) } else { Count::read(value, row).map(|count| Told(Some(count.0))) },
    value: |told| told.0.into(),
    add: |told, later| told.0 = [told.0, later.0].into_iter().flatten().reduce(u64::saturating_add),
);

pub struct Sum(f64);
total!(Sum, read: |value, _| amount(value).map(Sum), value: |sum| sum.0.into(), add: |sum, later| sum.0 += later.0);

/// The batches that a point has used, so that the next run takes new seeds.
pub struct Batches(u64);
total!(
    Batches,
    read: |value, _| amount(value).map(|count| Batches(count as u64)),
    value: |batches| batches.0.into(),
    add: |batches, later| batches.0 = batches.0.max(later.0),
);

/// The size of a burst of errors, if any was seen. The largest holds.
pub struct Burst(Option<f64>);
total!(
    Burst,
    read: |value, row| amount(value).map(|size| Burst(row.get("bit_errors").and_then(amount).filter(|&errors| errors > 0.0).map(|_| size))),
    value: |burst| burst.0.unwrap_or(1.0).max(1.0).into(),
    add: |burst, later| burst.0 = [burst.0, later.0].into_iter().flatten().reduce(f64::max),
);

/// A mean over the frames of those runs that measured it.
pub struct Mean {
    sum: f64,
    frames: f64,
}
total!(
    Mean,
    read: |value, row| Mean::new(value, row, |value| value),
    value: |mean| mean.get().into(),
    add: |mean, later| *mean = Mean { sum: mean.sum + later.sum, frames: mean.frames + later.frames },
);

impl Mean {
    fn new(value: &Value, row: &Row, convert: fn(f64) -> f64) -> Option<Self> {
        let frames = row.get("frames_sent").and_then(amount)?;
        if value.is_null() {
            Some(Self { sum: 0.0, frames: 0.0 })
        } else {
            Some(Self { sum: convert(value.as_f64()?) * frames, frames })
        }
    }

    fn get(&self) -> Option<f64> {
        (self.frames > 0.0).then(|| self.sum / self.frames)
    }
}

/// The same for a figure in decibels, whose powers are averaged.
pub struct MeanPower(Mean);
total!(
    MeanPower,
    read: |value, row| Mean::new(value, row, |db| 10f64.powf(db / 10.0)).map(MeanPower),
    value: |mean| mean.0.get().map(|power| 10.0 * power.log10()).into(),
    add: |mean, later| mean.0 += later.0,
);

/// Counts by name.
pub struct Counters(Row);
total!(
    Counters,
    read: |value, _| Some(Counters(value.as_object().cloned().unwrap_or_default())),
    value: |counters| counters.0.clone().into(),
    add: |counters, later| {
        for (name, count) in later.0 {
            let total = counters.0.entry(name).or_insert(0.into());
            *total = total.as_u64().unwrap_or(0).saturating_add(count.as_u64().unwrap_or(0)).into();
        }
    },
);

/// The errors of a mode, and of the one that it was interleaved with, on the same channels.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Pair {
    pub reference: String,
    pub bits: u64,
    pub bit_errors: u64,
    pub reference_bits: u64,
    pub reference_bit_errors: u64,
    #[serde(skip_serializing_if = "is_zero")]
    pub wrong_frames: u64,
    #[serde(skip_serializing_if = "is_zero")]
    pub reference_wrong_frames: u64,
    /// Of the logarithm of their ratio.
    pub variance: Option<f64>,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl Pair {
    fn plus(&self, later: &Self) -> Self {
        let bit_errors = self.bit_errors.saturating_add(later.bit_errors);
        let reference_bit_errors = self.reference_bit_errors.saturating_add(later.reference_bit_errors);
        // A run weighs by its share of the errors. One in which only one side had any is wholly uncertain.
        let part = |run: &Self| {
            let share = (run.bit_errors as f64 / bit_errors as f64)
                .max(run.reference_bit_errors as f64 / reference_bit_errors as f64);
            run.variance.unwrap_or(1.0) * share.powi(2)
        };
        Self {
            reference: later.reference.clone(),
            bits: self.bits.saturating_add(later.bits),
            bit_errors,
            reference_bits: self.reference_bits.saturating_add(later.reference_bits),
            reference_bit_errors,
            wrong_frames: self.wrong_frames.saturating_add(later.wrong_frames),
            reference_wrong_frames: self.reference_wrong_frames.saturating_add(later.reference_wrong_frames),
            variance: (bit_errors.min(reference_bit_errors) > 0).then(|| part(self) + part(later)),
        }
    }
}

/// Two runs' pairs add up if they have one reference. Otherwise the later holds.
pub struct Comparison(Option<Pair>);
total!(
    Comparison,
    read: |value, _| Option::deserialize(value).ok().map(Comparison),
    value: |comparison| json!(comparison.0),
    add: |comparison, later| comparison.0 = match (comparison.0.take(), later.0) {
        (Some(earlier), Some(later)) if earlier.reference == later.reference => Some(earlier.plus(&later)),
        (earlier, later) => later.or(earlier),
    },
);

impl Comparison {
    /// The BER over the reference's.
    pub fn ratio(&self) -> Option<f64> {
        let Pair { bits, bit_errors, reference_bits, reference_bit_errors, .. } = *self.0.as_ref()?;
        Some(bit_errors as f64 / bits as f64 / (reference_bit_errors as f64 / reference_bits as f64))
            .filter(|ratio| ratio.is_finite())
    }

    /// Its 95 % interval. See [`Totals::ber_interval`].
    pub fn ratio_interval(&self, frame_bits: Option<f64>) -> Option<(f64, f64)> {
        let pair = self.0.as_ref()?;
        let unseen = |wrong_frames: u64, bits: u64, errors: u64| {
            let in_frame = frame_bits.map(|own| own * bits as f64 / pair.bits as f64);
            in_frame.map_or(0.0, |in_frame| unseen_fade(wrong_frames, errors, in_frame) / errors as f64)
        };
        let own = unseen(pair.wrong_frames, pair.bits, pair.bit_errors);
        let other = unseen(pair.reference_wrong_frames, pair.reference_bits, pair.reference_bit_errors);
        Some(ratio_interval(self.ratio()?, pair.variance?, own, other))
    }
}
