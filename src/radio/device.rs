//! Bringing a radio up, in one direction.
//!
//! Setting a stream up or starting it may undo a gain, a rate or a filter. So they are set again after each, and only
//! what is read back from a running stream is trusted.

use std::time::{Duration, Instant};

use soapysdr::{Device, Direction};
use thread_priority::{RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};

use super::band::Band;
use super::boards::{self, describe};
use super::drivers::Driver;
use super::gains::{Chains, Gains};
use super::opening::{device_args, fastest_rate};
use super::settings::{RadioSettings, value_of};
use super::status::{Claim, Claims};
use super::tuner::{Tuner, is_same_rate};
use super::kept;
use crate::error::refuse;
use crate::link::kit::{Link, Watchdog};
use crate::link::measurements::Tuned;
use crate::text::si;
use crate::{Error, Result};

/// The longest that one read or write may wait, so that a stop is soon noticed.
pub const CALL_TIMEOUT_US: i64 = 300_000;
/// Above the ordinary threads. On Linux it is below the kernel's interrupt threads at 50, which move the USB data. On macOS
/// ordinary threads have 31, and 47 is the top.
const REAL_TIME_PRIORITY: u8 = if cfg!(target_os = "macos") { 47 } else { 20 };

impl From<soapysdr::Error> for Error {
    fn from(error: soapysdr::Error) -> Self {
        Self::failure(format!("the radio's driver says: {}", describe(&error)))
    }
}

/// The time that a driver is given, for one call and for moving any samples at all.
#[derive(Clone)]
pub struct Patience {
    watchdog: Watchdog,
    pub timeout: Duration,
    opening: Duration,
    last_samples: Instant,
}

impl Patience {
    pub fn new(settings: &RadioSettings, watchdog: Watchdog) -> Self {
        let timeout = settings.timeout.unwrap_or(Duration::from_secs(3));
        let opening = settings.timeout.unwrap_or(timeout.max(Driver::of(&settings.args).opening));
        Self { watchdog, timeout, opening, last_samples: Instant::now() }
    }

    /// Before a call of the driver.
    pub fn expect(&self, what: &'static &'static str) {
        self.watchdog.expect(what, self.timeout + Duration::from_micros(CALL_TIMEOUT_US as u64));
    }

    /// Before one that may load firmware or calibrate.
    pub fn expect_slow(&self, what: &'static &'static str) {
        self.watchdog.expect(what, self.opening);
    }

    /// Notes that samples have moved.
    pub fn renew(&mut self) {
        self.last_samples = Instant::now();
    }

    /// Fails once none have for too long.
    pub fn check(&self, last_word: &str) -> Result<()> {
        if self.last_samples.elapsed() < self.timeout {
            return Ok(());
        }
        let seconds = self.timeout.as_secs_f64();
        Err(Error::failure(format!("the radio has vanished: no samples moved for {seconds} s ({last_word}). Check its cable and power")))
    }
}

pub struct Radio {
    pub device: Device,
    pub driver: &'static Driver,
    pub settings: RadioSettings,
    pub claim: Claim,
    pub band: Band,
    pub gains: Gains,
    pub patience: Patience,
    direction: Direction,
    /// The board and its clock sources, as text.
    board: String,
}

/// The threads that the driver then starts inherit it.
fn ask_for_real_time(name: &str) {
    let priority = ThreadPriority::Crossplatform(REAL_TIME_PRIORITY.try_into().unwrap_or_default());
    let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo);
    if thread_priority::set_thread_priority_and_policy(thread_priority::thread_native_id(), priority, policy).is_err() {
        tracing::info!("{name}: real-time priority was refused, so a busy computer may drop samples; `ulimit -r` of {REAL_TIME_PRIORITY} or more allows it");
    }
}

impl Radio {
    /// Opens a board that is not among the others' `claims`, and sets it up as far as a stream needs, at its least gain.
    pub fn open(settings: &RadioSettings, direction: Direction, link: &Link, claims: &Claims, patience: Patience) -> Result<Self> {
        let Some(frequency_hz) = settings.frequency_hz else {
            let table = if link.is_two_way() { &settings.name } else { "link" };
            refuse!("no frequency is set, and gcmb never picks one: add --set {table}.frequency_hz=... with one that you may use");
        };
        if settings.is_real_time {
            ask_for_real_time(&settings.name);
        }
        patience.expect_slow(&"the driver's search for boards");
        let chosen = kept::chosen(&settings.board_name, &settings.args).map_or_else(|| boards::choose(&settings.args, claims), Ok)?;
        let driver = Driver::of(&chosen);
        let band_on = |board: Option<&Device>| Band::new(settings, frequency_hz, link.sample_rate, fastest_rate(driver, board, direction, &settings.channels));
        patience.expect_slow(&"opening the radio");
        let device = kept::open(&settings.board_name, &settings.args, &chosen, device_args(settings, &chosen, &band_on(None)?)?)?;
        let claim = Claim { args: settings.args.clone(), address: boards::address(&chosen), serial: boards::serial(&device, &chosen) };
        let board = format!("{} {}", device.hardware_key()?, claim.serial).trim().to_owned();
        if link.is_two_way() && !device.full_duplex(direction, 0)? {
            refuse!(
                "{board} is half-duplex, and a station sends and receives at once. Run one direction with the flowgraphs \
                 hackrf-tx and hackrf-rx, whose feedback goes over UDP, or use a full-duplex board such as a B210"
            );
        }
        let available = device.num_channels(direction)?;
        if settings.channels.iter().any(|&channel| channel >= available) {
            let (lacks, channels, driver) = (driver.lacks_channels, &settings.channels, value_of(&settings.args, "driver").unwrap_or_default());
            refuse!("the link needs channels {channels:?}, but the radio has {available}; lower link.tx_antennas or link.rx_antennas, name a board for each antenna as in args=\"driver={driver};driver={driver}\", or use the hackrf flowgraphs (link.layout=subbands) with args=driver={driver}{lacks}");
        }
        if claims.siblings.iter().any(|sibling| boards::is_alike(&claim, sibling)) {
            refuse!("{board} is named twice in {}.args: give each part the serial of another board", settings.name);
        }
        for other in &claims.other_end {
            boards::check_pair(&claim, other, &board, device.full_duplex(direction, settings.channels[0])?)?;
        }

        patience.expect_slow(&"setting the radio up");
        let chains = Chains { device: &device, direction, channels: &settings.channels };
        let mut tuner = Tuner { device: &device, direction, driver, settings, band: band_on(Some(&device))? };
        chains.quieten(driver);
        let board = board + &tuner.set_sources()?;
        tuner.band.link_rate = tuner.set_rate(tuner.band.sample_rate())? / tuner.band.oversampling as f64;
        tuner.set_channels()?;
        // Only now, as a gain's range may depend on the band.
        let gains = Gains::new(chains, driver, &settings.gains)?;
        patience.expect_slow(&"setting the stream up");
        let band = tuner.band;
        Ok(Self { device, driver, settings: settings.clone(), claim, band, gains, patience, direction, board })
    }

    fn tuner(&self) -> Tuner<'_> {
        let Self { device, direction, driver, settings, band, .. } = self;
        Tuner { device, direction: *direction, driver, settings, band: *band }
    }

    fn chains(&self) -> Chains<'_> {
        Chains { device: &self.device, direction: self.direction, channels: &self.settings.channels }
    }

    /// Once the stream is set up: sets all again, and fixes the link's rate.
    pub fn prepare(&mut self, link: &Link) -> Result<()> {
        self.patience.expect_slow(&"setting the radio up");
        self.apply_gains()?;
        let factor = self.band.oversampling as f64;
        self.band.link_rate = self.tuner().set_rate(link.sample_rate * factor)? / factor;
        let (name, rate, wanted) = (&self.settings.name, self.band.link_rate, link.sample_rate);
        if rate <= 0.0 || !is_same_rate(rate, link.fix_sample_rate(rate)) {
            refuse!("this radio runs at {rate} S/s and the other at {}: choose a link.sample_rate that both have", link.real_sample_rate());
        }
        if !is_same_rate(rate, wanted) {
            tracing::warn!("{name}: the radio coerced the sample rate from {wanted} to {rate} S/s; the other end must use the same");
        }
        if self.band.oversampling < self.settings.oversampling {
            tracing::info!("{name}: at this sample rate the radio can oversample only by {factor}");
        }
        let (slowest, fastest, beyond) = self.driver.good_rates;
        if rate * factor < slowest {
            tracing::warn!("{name}: {beyond}: set {name}.oversampling={}", (slowest / rate).ceil());
        } else if rate > fastest {
            tracing::warn!("{name}: {beyond}");
        }
        self.patience.expect_slow(&"tuning the radio");
        self.tuner().set_channels()?;
        self.verify()
    }

    /// Just before the stream starts. The other end's stream, on the same board, may have reset the filters.
    pub fn refresh(&self) -> Result<()> {
        self.patience.expect_slow(&"setting the filter");
        self.tuner().set_filters()?;
        self.patience.expect_slow(&"starting the stream");
        Ok(())
    }

    /// Once the stream has started, and before it carries any signal.
    pub fn confirm(&self) -> Result<()> {
        // Whatever they read: a HackRF tells the amplifier's wish, which it grants only while it streams.
        self.apply_gains()?;
        if self.verify().is_err() {
            self.patience.expect_slow(&"tuning the radio");
            self.tuner().set_rate(self.band.sample_rate())?;
            self.tuner().set_channels()?;
            self.verify()?;
            self.apply_gains()?;
        }
        self.tuner().check_filter();
        Ok(())
    }

    fn verify(&self) -> Result<()> {
        self.patience.expect(&"reading the settings back");
        self.tuner().verify(self.patience.timeout.min(Duration::from_secs(10)))
    }

    fn apply_gains(&self) -> Result<()> {
        self.patience.expect(&"setting the gain");
        self.gains.apply(self.chains())
    }

    /// Moves the gain to `total_db` or just below, and returns whether that changed it.
    pub fn set_gain(&mut self, total_db: f64) -> Result<bool> {
        let before = self.gains.clone();
        self.gains.spread(total_db);
        if self.gains.total_db() == before.total_db() {
            self.gains = before;
            return Ok(false);
        }
        self.apply_gains().map(|()| true)
    }

    /// Its settings as they are read back now.
    pub fn describe(&self, is_gain_auto: bool) -> Result<Tuned> {
        self.patience.expect(&"reading the settings back");
        let (name, channels) = (&self.settings.name, &self.settings.channels);
        let mut report = format!("{}: {}", self.settings.board_name, self.board);
        let mut ports = Vec::new();
        for &channel in channels {
            report += &format!(", channel {channel}: {}{}", self.gains.read_back(self.chains(), channel), self.tuner().read_back(channel)?);
            ports.push(self.device.antenna(self.direction, channel)?);
        }
        ports.dedup();
        Ok(Tuned {
            report: format!("{report}, {}{}{}", si(self.band.sample_rate(), "S/s"), self.band.text(), if is_gain_auto { ", automatic gain" } else { "" }),
            name: name.clone(),
            is_transmitter: self.direction == Direction::Tx,
            gain_db: self.gains.total_db(),
            gain_range_db: self.gains.range_db(),
            is_gain_auto,
            higher_gains: self.gains.higher(),
            ports: ports.join(" and "),
            frequency_hz: self.band.carrier_hz,
            bytes_per_s: self.band.sample_rate() * channels.len() as f64 * self.driver.sample_bytes,
            oversampling: self.band.oversampling,
            tells_losses: channels.len() <= self.driver.tells_losses[usize::from(self.direction == Direction::Tx)],
            levels: self.driver.levels,
            step: if self.driver.sample_bytes > 2.0 { 2f64.powi(-11) } else { 2f64.powi(-7) },
            losses: 0,
        })
    }

    /// Whether streams may go by its clock.
    pub fn is_timed(&self) -> bool {
        self.driver.is_timed && self.device.has_hardware_time(None).unwrap_or(false)
    }

    pub fn nanoseconds(&self, samples: u64) -> i64 {
        (samples as f64 * 1e9 / self.band.sample_rate()).round() as i64
    }

    pub fn samples_in(&self, seconds: f64) -> u64 {
        (seconds * self.band.sample_rate()) as u64
    }
}
