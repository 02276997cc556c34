//! The figures that the monitor shows: totals, and their change over the last second.

use std::collections::VecDeque;

use super::comparison::Comparison;
use super::ideal::ideal_ber;
use super::keys;
use super::scope::Scope;
use crate::flowgraph::{Running, Watched};
use crate::link::Link;
use crate::link::measurements::{Compared, Scatter, Transfer};
use crate::stats::ErrorHistory;
use crate::summary::{BlockLoad, Board, Reading, Summary, diagnose};
use crate::text::{rate, si};

/// Wall time over which "now" is taken, and that the chart spans.
const WINDOW_S: f64 = 0.95;
pub const HISTORY_S: f64 = 30.0;

/// Means since the moment before.
pub struct Moment {
    pub time_s: f64,
    frames: u64,
    /// The BER after FEC, before it, and the ideal one.
    pub rates: [Option<f64>; 3],
    pub beam_snrs: [Option<f64>; 2],
    pub beam_match: Option<f64>,
    /// The latest mode's bits for each use of a subcarrier.
    pub efficiency: f64,
}

pub struct View {
    /// Its place among the links.
    link: usize,
    /// The readings of about the last second, oldest first; never empty.
    readings: VecDeque<(Summary, Reading)>,
    pub history: VecDeque<Moment>,
    pub scatter: VecDeque<(f64, f64)>,
    pub scope: Scope,
    pub comparison: Comparison,
    /// How often the user has reset the counts, the reading at which that was last seen, and the errors since.
    pub reset: Option<(f64, (Summary, Reading), ErrorHistory)>,
    pub diagnosis: Option<String>,
}

fn rate_between(before: &ErrorHistory, now: &ErrorHistory) -> Option<f64> {
    (now.bits > before.bits).then(|| (now.errors - before.errors) as f64 / (now.bits - before.bits) as f64)
}

impl View {
    pub fn new(running: &Running, link: usize) -> Self {
        Self {
            link,
            readings: [running.reading(link)].into(),
            history: VecDeque::new(),
            scatter: VecDeque::new(),
            scope: Scope::default(),
            comparison: Comparison::default(),
            reset: None,
            diagnosis: None,
        }
    }

    /// Over all of a run that has ended, wherever its threads had got to when it was first seen.
    #[cfg(test)]
    pub fn of_whole_run(running: &Running) -> Self {
        let mut view = Self::new(running, 0);
        (view.readings[0].0.wall_s, view.readings[0].1) = (0.0, Reading::default());
        view.update(running, true);
        view
    }

    pub fn update(&mut self, running: &Running, with_charts: bool) {
        let (summary, now) = running.reading(self.link);
        if with_charts {
            let (time_s, before) = (summary.wall_s, self.now());
            let frames = now.sounded.recent_snrs.frames - before.sounded.recent_snrs.frames;
            // An open-loop code on more antennas does not meet the strongest beams.
            let (code, format) = (&now.mode.code, &running.links[self.link].link.format);
            let meets_beams = code.scheme().is_beamformed() || format.tx_ports() == format.streams();
            let ideal =
                ideal_ber(code, &now.sounded.recent_snrs.last(frames * u64::from(meets_beams)), now.heard.headers);
            let rates = [
                rate_between(&before.counted.errors, &now.counted.errors),
                rate_between(&before.counted.raw_errors, &now.counted.raw_errors),
                ideal,
            ];
            let snr = |beam: usize| (now.sounded.beam_snrs[beam] - before.sounded.beam_snrs[beam]) / frames as f64;
            let beam_snrs = [0, 1].map(|beam| Some(snr(beam)).filter(|snr| snr.is_normal()));
            let (beam_match, efficiency) =
                (now.sounded.beam_match_since(&self.before().sounded), now.mode.efficiency().into());
            self.history.push_back(Moment { time_s, frames, rates, beam_snrs, beam_match, efficiency });
            self.follow_resets(&running.links[self.link]);
            self.comparison.update(&running.links[self.link]);
            self.history.retain(|moment| moment.time_s >= time_s - HISTORY_S);
            self.scatter.extend(now.scatter.iter().map(|point| (f64::from(point.re), f64::from(point.im))));
            self.scatter.drain(..self.scatter.len().saturating_sub(2 * now.scatter.len()));
            running.links[self.link].knobs(Scatter::KNOB).for_each(|knob| knob.set(1.0));
        }
        while self.readings.get(1).is_some_and(|(next, _)| summary.wall_s - next.wall_s >= WINDOW_S) {
            self.readings.pop_front();
        }
        self.readings.push_back((summary, now));
        self.diagnosis =
            diagnose(&running.links[self.link].link, self.before(), self.now(), &self.loads(), self.window_s());
    }

    fn follow_resets(&mut self, watched: &Watched) {
        let Some(resets) = keys::value(watched, Compared::RESET).filter(|&resets| resets > 0.0) else { return };
        let errors =
            watched.measurement().filter(|counts: &Compared| counts.knobs.1 == resets).unwrap_or_default().errors;
        let start = self.reset.take().filter(|reset| reset.0 == resets).map(|reset| reset.1);
        self.reset = start.or_else(|| self.readings.back().cloned()).map(|start| (resets, start, errors));
    }

    /// In the last second: the frames that should have come, those that did, and the wrong ones.
    pub fn frames(&self) -> [f64; 3] {
        let [spanned, received] =
            [self.change(|t| t.counted.frames_spanned), self.change(|t| t.counted.frames_received)];
        [spanned, received, self.change(|t| t.counted.frame_errors)]
    }

    pub fn summary(&self) -> &Summary {
        &self.readings[self.readings.len() - 1].0
    }

    pub fn now(&self) -> &Reading {
        &self.readings[self.readings.len() - 1].1
    }

    fn before(&self) -> &Reading {
        &self.readings[0].1
    }

    fn window_s(&self) -> f64 {
        (self.summary().wall_s - self.readings[0].0.wall_s).max(1e-9)
    }

    fn change(&self, of: impl Fn(&Reading) -> u64) -> f64 {
        (of(self.now()) - of(self.before())) as f64
    }

    /// For each second of signal.
    pub fn per_second(&self, of: impl Fn(&Reading) -> u64) -> f64 {
        self.change(of) * self.now().sample_rate / self.now().samples_since(self.before()).max(1) as f64
    }

    pub fn goodput(&self) -> f64 {
        self.per_second(|t| t.good_bits) / self.now().counted_share()
    }

    pub fn speed(&self) -> f64 {
        self.change(Reading::samples) / self.window_s()
    }

    pub fn ber(&self) -> Option<f64> {
        rate_between(&self.before().counted.errors, &self.now().counted.errors)
    }

    pub fn raw_ber(&self) -> Option<f64> {
        rate_between(&self.before().counted.raw_errors, &self.now().counted.raw_errors)
    }

    /// Over the same frames as [`Self::ber`].
    pub fn ideal_ber(&self) -> Option<f64> {
        let moments = self.history.iter().filter(|moment| moment.time_s > self.readings[0].0.wall_s);
        let weighted = moments.filter_map(|moment| Some((moment.rates[2]?, moment.frames as f64)));
        let (sum, frames) = weighted.fold((0.0, 0.0), |sums, (ber, frames)| (sums.0 + ber * frames, sums.1 + frames));
        (frames > 0.0).then(|| sum / frames)
    }

    pub fn feedback_air_share(&self, link: &Link) -> f64 {
        self.now().feedback_air_share(self.before(), &link.format)
    }

    pub fn snr_db(&self) -> Option<f64> {
        self.now().snr_db_since(self.before())
    }

    pub fn evm_db(&self) -> Option<f64> {
        self.now().sounded.evm_db_since(&self.before().sounded)
    }

    pub fn fast_share(&self) -> Option<f64> {
        Some(self.change(|t| t.effort.fast) / self.change(|t| t.effort.codewords)).filter(|share| share.is_finite())
    }

    /// Each antenna's power in dB of full scale, and the share of the input that is clipped.
    pub fn input_level(&self, antennas: usize) -> (Vec<f64>, f64) {
        let samples = self.change(|t| t.heard.input.samples).max(1.0);
        let power = |antenna: usize| self.now().heard.input.power_since(&self.before().heard.input, antenna);
        (
            (0..antennas).map(|antenna| 10.0 * power(antenna).max(1e-12).log10()).collect(),
            self.change(|t| t.heard.input.clipped) / samples / (2 * antennas) as f64,
        )
    }

    /// The boards of an array, with their levels now.
    pub fn boards(&self, link: &Link) -> Vec<Board> {
        Board::all(link, self.before(), self.now())
    }

    /// The blocks, with `cpu_s` as the share of one core.
    pub fn loads(&self) -> Vec<BlockLoad> {
        let pairs = self.summary().blocks.iter().zip(&self.readings[0].0.blocks);
        pairs
            .map(|(now, before)| BlockLoad { cpu_s: (now.cpu_s - before.cpu_s) / self.window_s(), ..now.clone() })
            .collect()
    }

    pub fn line(&self) -> String {
        let Summary { signal_s, frames_sent, frames_lost, frame_errors, ber, .. } = self.summary();
        let name = self.summary().link.as_ref().map_or(String::new(), |name| format!("{name}: "));
        let mut line = format!("{signal_s:7.1} s  {name}{}  {frames_sent} frames", si(self.speed(), "S/s"));
        if self.now().has_receiver {
            let snr = self.snr_db().map_or("-".into(), |snr_db| format!("{snr_db:.1} dB"));
            let evm = self.evm_db().map_or("-".into(), |evm_db| format!("{evm_db:.1} dB"));
            line += &format!(
                ", {frames_lost} lost, {frame_errors} wrong  SNR {snr}  EVM {evm}  {}",
                si(self.goodput(), "bit/s")
            );
        }
        if ber.is_some() {
            line += &format!("  BER {} now, {} in all", rate(self.ber()), rate(*ber));
        }
        line.extend(self.now().transfer.map(|transfer| format!("  {}", progress_bar(transfer, 20))));
        line.extend(self.summary().blocks.iter().filter_map(BlockLoad::figures_text).map(|text| format!("  {text}")));
        line.extend(self.diagnosis.as_ref().map(|diagnosis| format!("  {diagnosis}")));
        line
    }
}

pub fn progress_bar(Transfer { bytes, total }: Transfer, width: usize) -> String {
    let Some(total) = total else { return format!("{} so far", si(bytes as f64, "B")) };
    let share = if total == 0 { 1.0 } else { (bytes as f64 / total as f64).min(1.0) };
    format!(
        "[{:-<width$}] {:.0} % of {}",
        "#".repeat((share * width as f64) as usize),
        100.0 * share,
        si(total as f64, "B")
    )
}
