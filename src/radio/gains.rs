//! A radio's gain: by stage, or as the driver's one overall figure.

use soapysdr::{Device, Direction, Range};

use super::drivers::Driver;
use super::settings::GainRequest;
use super::tuner::pick;
use crate::error::refuse;
use crate::{Error, Result};

/// Drivers round to their steps, some of them up.
const ROUNDING_DB: f64 = 1.0;

#[derive(Clone, Debug)]
struct Stage {
    /// Empty for the overall gain.
    name: String,
    range: Range,
    db: f64,
    /// Whether it moves with the total.
    is_free: bool,
    /// What it gets before any other stage.
    head_start_db: f64,
    /// −1 if the driver's number is a reduction, and otherwise 1. `range` and `db` are gains either way.
    sign: f64,
}

impl Stage {
    /// The nearest value that it has, by `round`.
    fn snap(&self, db: f64, round: fn(f64) -> f64) -> f64 {
        let Range { minimum, maximum, step } = self.range;
        let step = if step > 0.0 { step } else { 0.25 };
        (minimum + round((db - minimum) / step + 1e-9) * step).min(maximum).max(minimum)
    }

    fn label(&self) -> &str {
        if self.name.is_empty() { "gain" } else { &self.name }
    }

    fn check(&self, db: f64) -> Result<()> {
        let Range { minimum, maximum, .. } = self.range;
        let (minimum, maximum) = if self.sign < 0.0 { (-maximum, -minimum) } else { (minimum, maximum) };
        if !(minimum..=maximum).contains(&db) {
            refuse!("the gain {} = {db} dB is outside the radio's range of {minimum} to {maximum} dB", self.label());
        }
        Ok(())
    }
}

/// The gains that a radio's channels should have. The last stage takes what the others' steps leave.
#[derive(Clone, Debug)]
pub struct Gains(Vec<Stage>);

/// Some channels of a radio, in one direction.
#[derive(Clone, Copy)]
pub struct Chains<'a> {
    pub device: &'a Device,
    pub direction: Direction,
    pub channels: &'a [usize],
}

impl Chains<'_> {
    fn write(&self, stage: &Stage) -> Result<()> {
        let write = |&channel: &usize| match stage.name.as_str() {
            "" => self.device.set_gain(self.direction, channel, stage.db),
            name => self.device.set_gain_element(self.direction, channel, name, stage.sign * stage.db),
        };
        Ok(self.channels.iter().try_for_each(write)?)
    }

    fn read(&self, channel: usize, name: &str) -> Result<f64> {
        Ok(if name.is_empty() { self.device.gain(self.direction, channel) } else { self.device.gain_element(self.direction, channel, name) }?)
    }

    fn overall(&self) -> Result<Stage> {
        let range = self.device.gain_range(self.direction, self.channels[0])?;
        Ok(Stage { name: String::new(), db: range.minimum, range, is_free: true, head_start_db: 0.0, sign: 1.0 })
    }

    /// Sets each named stage to its least, and returns them. A radio that takes no names has none.
    fn rest_stages(&self, driver: &Driver) -> Vec<Stage> {
        let (first, steps) = (self.channels[0], driver.gain_steps[usize::from(self.direction == Direction::Tx)]);
        let rest = |name: String| {
            let range = self.device.gain_element_range(self.direction, first, name.as_str()).ok()?;
            let range = Range { step: steps.iter().find(|step| step.0 == name).map_or(range.step, |step| step.1), ..range };
            let (sign, range) = match driver.reductions.contains(&name.as_str()) {
                true => (-1.0, Range { minimum: -range.maximum, maximum: -range.minimum, ..range }),
                false => (1.0, range),
            };
            let head_start_db = driver.first_stage.filter(|first| first.0 == name).map_or(0.0, |first| first.1);
            let stage = Stage { is_free: !driver.amplifiers.contains(&name.as_str()), head_start_db, name, db: range.minimum, range, sign };
            self.write(&stage).ok().map(|()| stage)
        };
        let mut stages: Vec<Stage> = self.device.list_gains(self.direction, first).unwrap_or_default().into_iter().filter_map(rest).collect();
        stages.sort_by(|a, b| b.range.step.total_cmp(&a.range.step));
        stages
    }

    /// Turns every gain down, in each place where a driver may remember one and bring it back.
    pub fn quieten(&self, driver: &Driver) {
        for &channel in self.channels {
            // Combined USRPs throw when asked about the second board.
            if self.device.has_gain_mode(self.direction, channel).unwrap_or(false) {
                self.device.set_gain_mode(self.direction, channel, false).ok();
            }
        }
        self.overall().and_then(|least| self.write(&least)).ok();
        self.rest_stages(driver);
    }
}

impl Gains {
    /// What `request` comes to on this radio, which is left at its least gain.
    pub fn new(chains: Chains, driver: &Driver, request: &GainRequest) -> Result<Self> {
        let mut stages = chains.rest_stages(driver);
        if stages.iter().all(|stage| stage.range.maximum <= stage.range.minimum) || (driver.spreads_gain && request.named.is_empty()) {
            stages = vec![chains.overall()?];
            if !request.named.is_empty() {
                let Range { minimum, maximum, .. } = stages[0].range;
                refuse!("this radio takes no named gains: set gains to one number, from {minimum} to {maximum}");
            }
        }
        let names: Vec<String> = stages.iter().map(|stage| stage.name.clone()).collect();
        for (name, db) in &request.named {
            let name = pick("gain", name, &names)?;
            for stage in stages.iter_mut().filter(|stage| stage.name == name) {
                stage.check(*db)?;
                stage.db = stage.snap(stage.sign * db, f64::floor);
                stage.is_free &= !request.is_auto && request.total_db.is_none();
            }
        }
        let mut gains = Self(stages);
        let (least, most) = gains.range_db();
        match request.total_db {
            Some(db) if !(least..=most).contains(&db) => refuse!("the gain of {db} dB is outside the radio's range of {least} to {most} dB"),
            Some(db) => gains.spread(db),
            None if request.is_auto => gains.spread((least + (most - least) / 3.0).round()),
            None => {}
        }
        Ok(gains)
    }

    pub fn total_db(&self) -> f64 {
        self.0.iter().map(|stage| stage.db).sum()
    }

    pub fn range_db(&self) -> (f64, f64) {
        let end = |of: fn(&Range) -> f64| self.0.iter().map(|stage| if stage.is_free { of(&stage.range) } else { stage.db }).sum();
        (end(|range| range.minimum), end(|range| range.maximum))
    }

    /// After any head start, gives each free stage about the same share of its range, so that none is starved or overdriven.
    /// The sum does not exceed `total_db`, unless that is below the least.
    pub fn spread(&mut self, total_db: f64) {
        let (least, most) = self.range_db();
        let (mut left, mut span) = ((total_db - least).max(0.0), most - least);
        for stage in self.0.iter_mut().filter(|stage| stage.is_free) {
            let Range { minimum, maximum, .. } = stage.range;
            let share = (left * (maximum - minimum) / span.max(1e-9)).max(stage.head_start_db);
            stage.db = stage.snap(minimum + share, f64::round).min(stage.snap(minimum + left, f64::floor));
            (left, span) = (left - (stage.db - minimum), span - (maximum - minimum));
        }
    }

    /// The value of the key `gains` for some 10 dB more; empty if there is no more.
    pub fn higher(&self) -> String {
        let mut higher = self.clone();
        higher.spread(self.total_db() + 10.0);
        let item = |stage: &Stage| format!("{}={}", stage.name, stage.sign * stage.db).trim_start_matches('=').to_owned();
        let items = higher.0.iter().filter(|stage| stage.is_free || stage.db != 0.0).map(item);
        if higher.total_db() > self.total_db() { items.collect::<Vec<_>>().join(",") } else { String::new() }
    }

    /// Sets the gains and reads them back. A transmitter that stays louder than it was told is an error.
    pub fn apply(&self, chains: Chains) -> Result<()> {
        self.0.iter().try_for_each(|stage| chains.write(stage))?;
        for (stage, &channel) in self.0.iter().flat_map(|stage| chains.channels.iter().map(move |channel| (stage, channel))) {
            let (label, wanted, got) = (stage.label(), stage.sign * stage.db, chains.read(channel, &stage.name)?);
            if (got - wanted).abs() <= ROUNDING_DB.max(stage.range.step) {
                continue;
            }
            let fault = format!("the radio kept {label} at {got} dB on channel {channel} when set to {wanted} dB");
            if chains.direction == Direction::Tx && (got > wanted || got.is_nan()) {
                return Err(Error::failure(format!("{fault}, so nothing more is transmitted")));
            }
            tracing::warn!("{fault}");
        }
        Ok(())
    }

    /// One channel's gains as they are read back: the stages too where the overall gain was set, if they can be read.
    pub fn read_back(&self, chains: Chains, channel: usize) -> String {
        let Chains { device, direction, .. } = chains;
        let mut names = device.list_gains(direction, channel).unwrap_or_default();
        names.retain(|name| device.gain_element_range(direction, channel, name.as_str()).is_ok_and(|range| range.maximum > range.minimum));
        let mut read: Vec<(&str, f64)> = names.iter().filter_map(|name| Some((name.as_str(), chains.read(channel, name).ok()?))).collect();
        let overall = self.0.iter().find(|stage| stage.name.is_empty()).and_then(|_| chains.read(channel, "").ok());
        if let Some(db) = overall.filter(|&db| read.len() != 1 || read[0].1 != db) {
            read.insert(0, ("gain", db));
        }
        read.iter().map(|(name, db)| format!("{name}={db} ")).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hackrfs_gain_goes_to_its_lna_first_and_its_amplifier_stays_off() {
        let stage = |name: &str, maximum, step| Stage { name: name.into(), range: Range { minimum: 0.0, maximum, step }, db: 0.0, is_free: name != "AMP", head_start_db: if name == "LNA" { 32.0 } else { 0.0 }, sign: 1.0 };
        let mut gains = Gains(vec![stage("AMP", 14.0, 14.0), stage("LNA", 40.0, 8.0), stage("VGA", 62.0, 2.0)]);
        for total in -5..110 {
            gains.spread(total.into());
            let [amplifier, lna, vga] = [0, 1, 2].map(|index| gains.0[index].db);
            assert_eq!((amplifier, lna % 8.0, lna + vga), (0.0, 0.0, f64::from(total.clamp(0, 102) / 2 * 2)));
            assert!(lna >= 32.0 || vga < 8.0, "{gains:?}");
        }
        assert_eq!(gains.higher(), "");
        gains.spread(20.0);
        assert_eq!(gains.higher(), "LNA=24,VGA=6");
    }
}
