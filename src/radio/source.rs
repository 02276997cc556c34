//! The block that receives from a radio.

use std::sync::Arc;
use std::time::{Duration, Instant};

use gcmb_blocks::resample::Decimator;
use soapysdr::Direction;

use super::agc::{Agc, Level};
use super::boards;
use super::device::{Patience, Radio};
use super::reader::Reader;
use super::settings::RadioSettings;
use super::status::{Intercom, Phase, Transmitting};
use crate::Result;
use crate::link::kit::{Block, Counters, Input, Knob, Link, Meter, Output, Progress, Setup, Stop};
use crate::link::measurements::{CLIPPED_BY_RADIO, LATE_GAIN_CHANGES, Tuned};
use crate::link::messages::{Deadline, Samples};

/// The signal time that the buffers can hold while the receiver is busy.
const BUFFERED_S: f64 = 0.1;
/// The share of that time after which the receiver counts as behind.
const BACKLOG_SHARE: f64 = 0.25;
/// A new gain is in the samples after this time and two MTUs.
const GAIN_DELAY_S: f64 = 0.005;

pub fn build_source(setup: &Setup, settings: RadioSettings) -> Result<Box<dyn Block>> {
    Ok(Box::new(Source {
        output: setup.output("out")?,
        intercom: Intercom::new(setup, "transmitter", &settings.args)?,
        board: setup.inputs("board").into_iter().nth(setup.board.0),
        patience: Patience::new(&settings, setup.watchdog()),
        gain: GainControl {
            agc: None,
            db: setup.knob("rx_gain_db", 0.0),
            is_auto: setup.knob("rx_gain_is_auto", settings.gains.is_auto.into()),
            stale: 0,
            tuned: setup.meter(Tuned::default()),
        },
        settings,
        backlog_s: setup.settings().number("backlog_ms").ok().map(|ms| ms / 1e3),
        reader: None,
        decimators: Vec::new(),
        is_led: false,
        received: 0,
        withheld: 0,
        last_sample: None,
        counters: setup.counters(),
        stop: setup.stop(),
        link: setup.link().clone(),
    }))
}

struct GainControl {
    /// `None` while the user sets the gain.
    agc: Option<Agc>,
    db: Knob,
    is_auto: Knob,
    /// Samples still to come in which the gain may change.
    stale: u64,
    tuned: Meter<Tuned>,
}

impl GainControl {
    fn publish(&mut self, radio: &Radio) -> Result<()> {
        self.db.limit(radio.gains.range_db());
        self.db.set(radio.gains.total_db());
        radio.describe(self.agc.is_some()).map(|now| self.tuned.update(|tuned| *tuned = now))
    }

    /// Follows the monitor's keys. Setting the gain by hand ends the automatic one.
    fn obey(&mut self, reader: &mut Reader) -> Result<()> {
        let wanted_db = self.db.get();
        if wanted_db != reader.radio.gains.total_db() {
            self.is_auto.set(0.0);
            self.agc = None;
            self.change(reader, wanted_db)?;
        }
        let is_auto = self.is_auto.get() != 0.0;
        if is_auto != self.agc.is_some() {
            self.agc = is_auto.then(|| Agc::new(reader.radio.gains.range_db(), reader.radio.band.sample_rate()));
            self.publish(&reader.radio)?;
        }
        Ok(())
    }

    fn change(&mut self, reader: &mut Reader, total_db: f64) -> Result<bool> {
        let asked = Instant::now();
        let has_changed = reader.radio.set_gain(total_db)?;
        self.publish(&reader.radio)?;
        if has_changed {
            // What came in while the driver was busy waits in its queue.
            self.stale = reader.radio.samples_in(GAIN_DELAY_S + asked.elapsed().as_secs_f64()) + 2 * reader.mtu as u64;
        }
        Ok(has_changed)
    }

    /// Returns whether these `samples` were taken at a gain that holds, and whether they have just changed it.
    fn observe(&mut self, reader: &mut Reader, samples: &Samples) -> Result<(bool, bool)> {
        if self.stale > 0 {
            self.stale = self.stale.saturating_sub(samples.len() as u64);
            return Ok((false, false));
        }
        let Some(agc) = &mut self.agc else { return Ok((true, false)) };
        match agc.observe(Level::of(&samples.antennas), reader.radio.gains.total_db()) {
            Some(wanted_db) => self.change(reader, wanted_db).map(|has_changed| (false, has_changed)),
            None => Ok((!agc.is_settling(), false)),
        }
    }
}

struct Source {
    output: Output<Samples>,
    intercom: Intercom<false, true>,
    /// From the transmitting board of its station that has the same number.
    board: Option<Input<Transmitting>>,
    settings: RadioSettings,
    backlog_s: Option<f64>,
    patience: Patience,
    reader: Option<Reader>,
    /// One for each channel if it oversamples.
    decimators: Vec<Decimator>,
    gain: GainControl,
    /// Whether this link's transmitter has begun to send something to find the gain on.
    is_led: bool,
    /// The link's samples passed on, and the radio's that were held back since the last of them.
    received: u64,
    withheld: u64,
    /// Set once this link's transmitter has ended.
    last_sample: Option<u64>,
    counters: Meter<Counters>,
    stop: Stop,
    link: Arc<Link>,
}

impl Source {
    /// With a transmitter in this link, the receiver goes on until that one's last frame must have come.
    fn has_ended(&mut self, queued: u64) -> bool {
        let has_transmitter = self.link.wiring.own_run_id.is_some() || (self.intercom.has_other() && !self.link.is_replay());
        if !has_transmitter {
            return self.stop.is_requested() || self.received >= self.link.sample_limit();
        }
        self.intercom.other().is_none() && self.received >= *self.last_sample.get_or_insert(self.received + queued)
    }
}

impl Block for Source {
    fn start(&mut self) -> Result<()> {
        if let Some(beside) = std::iter::from_fn(|| self.board.as_mut()?.take()).last() {
            self.settings.args = boards::beside(&self.settings.args, &beside.claim);
        }
        let radio = Radio::open(&self.settings, Direction::Rx, &self.link, &self.intercom.claims(), self.patience.clone())?;
        let reader = self.reader.insert(Reader::new(radio)?);
        reader.radio.prepare(&self.link)?;
        let band = reader.radio.band;
        if band.oversampling > 1 {
            self.decimators = vec![Decimator::new(band.oversampling, band.if_hz / band.sample_rate()); self.settings.channels.len()];
        }
        self.output.set_buffers(reader.radio.samples_in(BUFFERED_S) as usize / reader.mtu);
        self.gain.publish(&reader.radio)?;
        self.intercom.own.claim = reader.radio.claim.clone();
        self.intercom.tell(Phase::Open);
        Ok(())
    }

    fn work(&mut self) -> Result<Progress> {
        self.patience.expect(&"the receiver");
        let queued = self.reader.as_ref().map(|reader| (reader.radio.samples_in(BUFFERED_S / 2.0) + 20 * reader.mtu as u64) / reader.radio.band.oversampling as u64);
        if queued.is_none_or(|queued| self.has_ended(queued)) {
            return Ok(Progress::Done);
        }
        let Some(reader) = &mut self.reader else { return Ok(Progress::Done) };
        let Some(samples) = self.output.buffer() else {
            // The wait is ours, not the radio's.
            reader.radio.patience.renew();
            return Ok(Progress::Idle);
        };
        self.gain.obey(reader)?;
        if !reader.has_begun() {
            reader.begin(&mut self.counters)?;
            return self.gain.publish(&reader.radio).map(|()| Progress::Worked);
        }
        if !reader.read(samples, &mut self.counters)? {
            return Ok(Progress::Worked);
        }
        // Asked after the read: the transmitter speaks before it writes, so no frame is in samples that are held back.
        let transmitter = self.intercom.other().map(|(phase, queued_s)| (phase, reader.radio.samples_in(queued_s)));
        let own = self.intercom.own.phase;
        let is_steady = match (transmitter, &mut self.gain.agc) {
            (Some((Phase::Closed | Phase::Open, _)), Some(_)) => false,
            (Some((Phase::Settling, queued)), Some(agc)) if !self.is_led || own == Phase::Running => {
                // First the signal is on its way, and afterwards zeros are.
                agc.skip(queued);
                self.is_led = true;
                own == Phase::Running
            }
            // The silence after the last frame is no change to follow.
            (None, _) if self.last_sample.is_some() => true,
            _ => {
                let (is_steady, has_changed) = self.gain.observe(reader, samples)?;
                self.counters.count("gain_changes", has_changed.into());
                self.counters.count(LATE_GAIN_CHANGES, (has_changed && self.received > 0).into());
                is_steady
            }
        };
        match (own, is_steady) {
            (Phase::Open | Phase::Settling, true) => {
                tracing::info!("{}", self.gain.tuned.report);
                self.intercom.tell(Phase::Running);
            }
            (Phase::Open, false) => self.intercom.tell(Phase::Settling),
            _ => {}
        }
        if !is_steady || transmitter.is_some_and(|(phase, _)| phase == Phase::Settling) {
            self.counters.count("samples_while_gain_settled", samples.len() as u64);
            self.withheld += samples.dropped_before + samples.len() as u64;
            return Ok(Progress::Worked);
        }
        self.withheld = if self.received > 0 { self.withheld } else { 0 } + samples.dropped_before;
        if !self.decimators.is_empty() {
            self.counters.count(CLIPPED_BY_RADIO, Level::of(&samples.antennas).clipped as u64);
            self.decimators.iter_mut().zip(&mut samples.antennas).for_each(|(decimator, samples)| decimator.run(samples));
        }
        if samples.is_empty() {
            return Ok(Progress::Worked);
        }
        let band = reader.radio.band;
        samples.dropped_before = std::mem::take(&mut self.withheld).div_ceil(band.oversampling as u64);
        self.received += samples.len() as u64;
        let backlog_s = self.backlog_s.unwrap_or(BACKLOG_SHARE * BUFFERED_S + samples.len() as f64 / band.link_rate);
        *self.output.tags().set() = Deadline(Some(Instant::now() + Duration::from_secs_f64(backlog_s)));
        self.output.send();
        Ok(Progress::Worked)
    }
}
