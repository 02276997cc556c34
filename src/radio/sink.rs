//! The block that transmits through a radio.

use std::sync::Arc;
use std::time::{Duration, Instant};

use soapysdr::Direction;

use super::settings::RadioSettings;
use super::device::{Patience, Radio};
use super::drivers::DELICATE_DBM;
use super::status::{Intercom, Phase};
use super::writer::Writer;
use crate::Result;
use crate::error::refuse;
use crate::link::kit::{Block, Counters, Input, Knob, Link, Meter, Progress, Setup, Taken};
use crate::link::measurements::Tuned;
use crate::link::messages::Samples;

pub fn build_sink(setup: &Setup, settings: RadioSettings) -> Result<Box<dyn Block>> {
    Ok(Box::new(Sink {
        input: setup.input("in")?,
        first: None,
        intercom: Intercom::new(setup, "receiver", &settings.args)?,
        patience: Patience::new(&settings, setup.watchdog()),
        settings,
        lead_ns: setup.settings().number("lead_ms").ok().map(|lead_ms| (lead_ms * 1e6) as i64),
        ceiling_db: setup.settings().number("max_gain_db").ok(),
        gain_db: setup.knob("tx_gain_db", 0.0),
        writer: None,
        counters: Some(setup.counters()),
        tuned: setup.meter(Tuned::default()),
        link: setup.link().clone(),
    }))
}

struct Sink {
    input: Input<Samples>,
    /// The first message, while the receiver finds its gain.
    first: Option<Taken<Samples>>,
    intercom: Intercom<true, false>,
    settings: RadioSettings,
    patience: Patience,
    lead_ns: Option<i64>,
    ceiling_db: Option<f64>,
    gain_db: Knob,
    writer: Option<Writer>,
    /// Until the writer takes them.
    counters: Option<Meter<Counters>>,
    tuned: Meter<Tuned>,
    link: Arc<Link>,
}

impl Sink {
    fn transmit(&mut self) -> Result<Progress> {
        let receiver = self.intercom.other().map_or(Phase::Running, |(phase, _)| phase);
        if receiver < Phase::Settling {
            return Ok(Progress::WaitUntil(Instant::now() + Duration::from_millis(1)));
        }
        let Some(writer) = &mut self.writer else { return Ok(Progress::Idle) };
        let Some(samples) = self.first.take().or_else(|| self.input.take()) else { return Ok(Progress::Idle) };
        samples.check(self.settings.channels.len())?;
        if !writer.has_begun() {
            writer.begin()?;
            publish(&writer.radio, &mut self.tuned)?;
            tracing::info!("{}", self.tuned.report);
        }
        let wanted_db = self.gain_db.get();
        if wanted_db != writer.radio.gains.total_db() {
            writer.radio.set_gain(wanted_db)?;
            self.gain_db.set(writer.radio.gains.total_db());
            publish(&writer.radio, &mut self.tuned)?;
        }
        if receiver == Phase::Settling && !samples.is_empty() {
            // The second half of a frame has its power and its spectrum, and no preamble that would make it count.
            writer.send(&samples.antennas, samples.len() / 2)?;
            if self.intercom.own.phase < Phase::Settling {
                self.intercom.own.queued_s = writer.queued() as f64 / writer.radio.band.sample_rate();
                self.intercom.tell(Phase::Settling);
            }
            self.first = Some(samples);
            return Ok(Progress::Worked);
        }
        if self.intercom.own.phase == Phase::Settling {
            // So that the receiver has heard the last of that before it is told to listen.
            writer.send_zeros(writer.queued() as usize / writer.mtu, false)?;
        }
        if self.intercom.own.phase < Phase::Running && !samples.is_empty() {
            self.intercom.tell(Phase::Running);
        }
        writer.send(&samples.antennas, 0).map(|()| Progress::Worked)
    }
}

/// A board may send this much more than its figures say. One without figures is taken to reach the second at its full gain.
const STRONGER_DB: f64 = 10.0;
const MOST_DBM: f64 = 20.0;

/// Before anything is sent at a gain of up to `gain_db`.
fn warn_of_bare_cable(radio: &Radio, gain_db: f64) {
    let by_range = MOST_DBM - (radio.gains.range_db().1 - gain_db);
    let peak_dbm = radio.driver.levels.map_or(by_range, |levels| levels.output_dbm + gain_db + STRONGER_DB);
    if peak_dbm > DELICATE_DBM {
        let (name, needed_db) = (&radio.settings.name, ((peak_dbm - DELICATE_DBM) / 5.0).ceil() * 5.0);
        tracing::warn!("{name}: at a gain of {gain_db} dB its peaks may reach {peak_dbm:.0} dBm, which can destroy a receiver on a bare cable. A cable needs an attenuator of at least {needed_db} dB");
    }
}

fn publish(radio: &Radio, meter: &mut Meter<Tuned>) -> Result<()> {
    radio.describe(false).map(|now| meter.update(|tuned| *tuned = now))
}

impl Block for Sink {
    fn start(&mut self) -> Result<()> {
        let Some(counters) = self.counters.take() else { return Ok(()) };
        let radio = Radio::open(&self.settings, Direction::Tx, &self.link, &self.intercom.claims(), self.patience.clone())?;
        let (gain_db, (least_db, most_db)) = (radio.gains.total_db(), radio.gains.range_db());
        let ceiling_db = self.ceiling_db.unwrap_or(gain_db);
        if gain_db > ceiling_db {
            refuse!("the gains come to {gain_db} dB, which is more than max_gain_db = {ceiling_db}");
        }
        self.gain_db.limit((least_db, ceiling_db.min(most_db)));
        self.gain_db.set(gain_db);
        warn_of_bare_cable(&radio, ceiling_db.min(most_db));
        let radio = &mut self.writer.insert(Writer::new(radio, self.lead_ns, counters)?).radio;
        radio.prepare(&self.link)?;
        publish(radio, &mut self.tuned)?;
        self.intercom.own.claim = radio.claim.clone();
        self.intercom.tell(Phase::Open);
        Ok(())
    }

    fn work(&mut self) -> Result<Progress> {
        self.patience.expect(&"the transmitter");
        self.transmit()
    }

    fn finish(&mut self) -> Result<()> {
        self.writer.iter_mut().for_each(|writer| writer.radio.patience.renew());
        self.writer.take().map_or(Ok(()), Writer::close)
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        // After a failure, to which this one's error would add nothing. A radio that has vanished is given up at once.
        self.writer.take().map(Writer::close);
    }
}
