//! Counts that add up with `+=`.

use std::collections::BTreeMap;

use super::Quantity;

/// A figure of which two runs' values make one.
pub trait Total {
    fn add(&mut self, later: Self);
}

/// A count. An edited file may hold any, so it saturates.
impl Total for u64 {
    fn add(&mut self, later: Self) {
        *self = self.saturating_add(later);
    }
}

impl Total for f64 {
    fn add(&mut self, later: Self) {
        *self += later;
    }
}

/// A figure that not every run has.
impl<T: Total> Total for Option<T> {
    fn add(&mut self, later: Self) {
        match (self.as_mut(), later) {
            (Some(earlier), Some(later)) => earlier.add(later),
            (None, later) => *self = later,
            (Some(_), None) => {}
        }
    }
}

/// Counts by their names.
impl Total for BTreeMap<String, u64> {
    fn add(&mut self, later: Self) {
        later.into_iter().for_each(|(name, count)| self.entry(name).or_default().add(count));
    }
}

/// Declares a struct of [`Total`]s that adds with `+=`. A field's name is its key in a results file.
macro_rules! totals {
    ($(#[$meta:meta])* pub struct $name:ident { $($(#[$field_meta:meta])* $field:ident: $kind:ty,)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
        pub struct $name {
            $($(#[$field_meta])* pub $field: $kind,)+
        }

        impl std::ops::AddAssign for $name {
            fn add_assign(&mut self, later: Self) {
                $($crate::results::Total::add(&mut self.$field, later.$field);)+
            }
        }
    };
}
pub(crate) use totals;

totals! {
    /// What a link has counted: for a point of a sweep, or in a span of a log.
    pub struct Counts {
        signal_s: f64,
        cpu_s: f64,
        frames_received: u64,
        frames_lost: u64,
        frame_errors: u64,
        bits: u64,
        bit_errors: u64,
    }
}

impl Counts {
    pub fn frames(&self) -> u64 {
        self.frames_received.saturating_add(self.frames_lost)
    }

    /// The frames that were lost or wrong.
    pub fn bad_frames(&self) -> u64 {
        self.frames_lost.saturating_add(self.frame_errors)
    }

    pub fn lost_share(&self) -> f64 {
        self.frames_lost as f64 / self.frames().max(1) as f64
    }

    /// `None` for a quantity that could not be measured.
    pub fn value(&self, quantity: Quantity, goodput_bit_s: f64) -> Option<f64> {
        let value = match quantity {
            Quantity::Ber => self.bit_errors as f64 / self.bits as f64,
            Quantity::Fer => self.bad_frames() as f64 / self.frames() as f64,
            Quantity::Goodput => goodput_bit_s / 1e6,
            Quantity::Cpu => self.cpu_s / self.signal_s,
        };
        value.is_finite().then_some(value)
    }
}
