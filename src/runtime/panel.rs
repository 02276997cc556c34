//! What a block shows of itself while it runs, and what may be turned from outside. The block never waits for either.

use std::any::Any;
use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, MutexGuard, PoisonError};

/// Something that a block measures. Each [`Meter::update`] copies it with [`Clone::clone_from`], so keep it small, and
/// keep vectors out of it unless that method reuses their memory.
pub trait Measurement: Clone + Send + 'static {
    /// The names and values that the summary and the monitor list under the block's name.
    fn figures(&self) -> Vec<(&'static str, f64)> {
        Vec::new()
    }
}

/// A block's own measurement. Readers get whole copies through a triple buffer.
pub struct Meter<T: Measurement> {
    value: T,
    buffer: triple_buffer::Input<T>,
}

impl<T: Measurement> Meter<T> {
    /// Changes the measurement, and publishes it.
    pub fn update(&mut self, change: impl FnOnce(&mut T)) {
        change(&mut self.value);
        self.buffer.input_buffer_mut().clone_from(&self.value);
        self.buffer.publish();
    }
}

impl<T: Measurement> Deref for Meter<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

/// Rare events, by name. The summary adds up those of all blocks in its `counters`.
#[derive(Debug)]
pub struct Counters(Vec<(&'static str, u64)>);

impl Counters {
    /// Each name, with its count.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.0.iter().copied()
    }
}

impl Default for Counters {
    /// With room, so that the first of an event does not allocate.
    fn default() -> Self {
        Self(Vec::with_capacity(16))
    }
}

impl Clone for Counters {
    fn clone(&self) -> Self {
        let mut copy = Self::default();
        copy.clone_from(self);
        copy
    }

    fn clone_from(&mut self, other: &Self) {
        self.0.clone_from(&other.0);
    }
}

impl Measurement for Counters {}

impl Meter<Counters> {
    /// Adds to a counter. Adding 0 makes it appear.
    pub fn count(&mut self, name: &'static str, amount: u64) {
        match self.0.iter().position(|counter| counter.0 == name) {
            Some(_) if amount == 0 => {}
            Some(index) => self.update(|counters| counters.0[index].1 += amount),
            None => self.update(|counters| counters.0.push((name, amount))),
        }
    }
}

/// A number that may be changed from outside while the block runs.
#[derive(Clone, Debug)]
pub struct Knob(Arc<[AtomicU64; 3]>);

impl Knob {
    fn part(&self, index: usize) -> f64 {
        f64::from_bits(self.0[index].load(Relaxed))
    }

    /// Its value now.
    pub fn get(&self) -> f64 {
        self.part(0)
    }

    /// Changes it, within its range.
    pub fn set(&self, value: f64) {
        self.0[0].store(value.max(self.part(1)).min(self.part(2)).to_bits(), Relaxed);
    }

    /// The least and the most that it can be set to.
    pub fn range(&self) -> (f64, f64) {
        (self.part(1), self.part(2))
    }

    /// Changes that.
    pub fn limit(&self, (least, most): (f64, f64)) {
        self.0[1].store(least.to_bits(), Relaxed);
        self.0[2].store(most.to_bits(), Relaxed);
    }
}

/// A copy of a measurement of any type.
pub trait Published: Any {
    fn figures(&self) -> Vec<(&'static str, f64)>;
}

impl<T: Measurement> Published for T {
    fn figures(&self) -> Vec<(&'static str, f64)> {
        Measurement::figures(self)
    }
}

impl dyn Published {
    pub fn get<T: Measurement>(&self) -> Option<&T> {
        (self as &dyn Any).downcast_ref()
    }
}

#[derive(Default)]
struct Instruments {
    gauges: Vec<Box<dyn FnMut() -> Box<dyn Published> + Send>>,
    knobs: Vec<(&'static str, Knob)>,
}

/// The outside ends of one block's meters and knobs.
#[derive(Default)]
pub struct Panel {
    #[expect(clippy::disallowed_types, reason = "only readers share this lock, and a block while it is built")]
    instruments: std::sync::Mutex<Instruments>,
    pub watchdog: super::Watchdog,
}

impl Panel {
    fn instruments(&self) -> MutexGuard<'_, Instruments> {
        self.instruments.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add_meter<T: Measurement>(&self, value: T) -> Meter<T> {
        let (buffer, mut output) = triple_buffer::triple_buffer(&value);
        self.instruments().gauges.push(Box::new(move || Box::new(output.read().clone())));
        Meter { value, buffer }
    }

    /// Replicas share a knob.
    pub fn add_knob(&self, name: &'static str, value: f64) -> Knob {
        if let Some(shared) = self.knob(name) {
            return shared;
        }
        let knob = Knob(Arc::new([value, f64::MIN, f64::MAX].map(|part| part.to_bits().into())));
        self.instruments().knobs.push((name, knob.clone()));
        knob
    }

    /// What each meter published last.
    pub fn read(&self) -> Vec<Box<dyn Published>> {
        self.instruments().gauges.iter_mut().map(|read| read()).collect()
    }

    pub fn knobs(&self) -> Vec<(&'static str, Knob)> {
        self.instruments().knobs.clone()
    }

    pub fn knob(&self, name: &str) -> Option<Knob> {
        self.instruments().knobs.iter().find(|knob| knob.0 == name).map(|knob| knob.1.clone())
    }
}
