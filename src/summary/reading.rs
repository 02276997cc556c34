//! Gathering what the blocks of one link have published.

use std::collections::BTreeMap;

use gcmb_blocks::Complex32;
use gcmb_blocks::detect::{Algorithm, Effort};
use gcmb_blocks::ofdm::Format;
use gcmb_blocks::rate::Mcs;

use crate::link::Link;
use crate::link::alignment::{Aligned, Deskewed};
use crate::link::measurements::*;
use crate::link::specimen::Specimen;
use crate::runtime::{Counters, Published};

/// Above this SNR hardly a frame is lost for being weak. Below it, this share of them must come to be a fair sample.
const LOSSLESS_DB: f64 = 10.0;
const FAIR_SHARE: f64 = 0.75;

/// Totals since the start, and the latest values. A measurement that no block publishes is at its default.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    /// What the radio really runs at.
    pub sample_rate: f64,
    pub has_transmitter: bool,
    pub has_receiver: bool,
    /// Of the latest frame heard, or else sent.
    pub mode: Mcs,
    pub report_age: u16,
    pub sent: Sent,
    pub precoded: Precoded,
    pub heard: Heard,
    pub aligned: Aligned,
    pub deskewed: Deskewed,
    pub specimen: Specimen,
    pub sounded: Sounded,
    pub predicted: Predicted,
    pub counted: Counted,
    pub gaps: Gaps,
    pub packet_delays: Option<PacketDelays>,
    pub effort: Effort,
    pub algorithm: Option<Algorithm>,
    pub scatter: Vec<Complex32>,
    pub feedback_bits: u64,
    pub good_bits: u64,
    pub transfer: Option<Transfer>,
    pub counters: BTreeMap<&'static str, u64>,
    pub radios: Vec<Tuned>,
    /// Whether the user has switched the feedback off.
    pub is_feedback_off: bool,
    /// Each block's CPU time.
    pub cpu_s: Vec<f64>,
}

impl Reading {
    /// From what each block has published.
    pub fn gather(link: &Link, by_block: Vec<Vec<Box<dyn Published>>>, cpu_s: Vec<f64>) -> Self {
        fn all<T: crate::runtime::Measurement>(published: &[Box<dyn Published>]) -> impl Iterator<Item = &T> {
            published.iter().filter_map(|measurement| measurement.get())
        }
        let radio = |own: &Vec<Box<dyn Published>>| {
            let losses = all(own)
                .flat_map(Counters::iter)
                .filter(|(name, _)| name.ends_with("flows"))
                .map(|counter| counter.1)
                .sum();
            all::<Tuned>(own).find(|tuned| !tuned.report.is_empty()).map(|tuned| Tuned { losses, ..tuned.clone() })
        };
        let radios = by_block.iter().filter_map(radio).collect();
        let published = &by_block.into_iter().flatten().collect::<Vec<_>>();
        let aligned: Aligned = all(published).next().copied().unwrap_or_default();
        let (sent, heard) = (all::<Sent>(published).next(), all::<Heard>(published).next());
        let (mut counters, mut effort) = (BTreeMap::new(), Effort::default());
        all(published).flat_map(Counters::iter).for_each(|(name, count)| *counters.entry(name).or_default() += count);
        all(published).for_each(|decoded: &Decoded| effort += decoded.effort);
        counters.extend(
            sent.filter(|sent| sent.uncounted > 0).map(|sent| ("frames_that_only_closed_the_loop", sent.uncounted)),
        );
        counters
            .extend(heard.filter(|heard| heard.own_frames > 0).map(|heard| ("own_frames_ignored", heard.own_frames)));
        let precoded: Precoded = all(published).next().copied().unwrap_or_default();
        let (mode, report_age) = match heard.filter(|heard| heard.headers > 0) {
            Some(heard) => (heard.mode, heard.report_age),
            None => (sent.filter(|sent| sent.frames > 0).map_or(link.mode, |sent| sent.mode), precoded.report_age),
        };
        let mut whole = heard.copied().unwrap_or_default();
        // Only the aligner sees the samples as they came.
        for board in aligned.boards.iter().flatten() {
            whole.input.clipped += board.input.clipped;
            whole.input.invalid += board.input.invalid;
        }
        Self {
            sample_rate: link.real_sample_rate(),
            has_transmitter: sent.is_some(),
            has_receiver: heard.is_some(),
            mode,
            report_age,
            sent: sent.copied().unwrap_or_default(),
            precoded,
            heard: whole,
            aligned,
            deskewed: all(published).next().copied().unwrap_or_default(),
            specimen: all(published).next().cloned().unwrap_or_default(),
            sounded: all(published).next().cloned().unwrap_or_default(),
            predicted: all(published).next().copied().unwrap_or_default(),
            counted: all(published).next().cloned().unwrap_or_default(),
            gaps: all(published).next().copied().unwrap_or_default(),
            packet_delays: all(published).next().cloned(),
            effort,
            algorithm: all::<Decoded>(published)
                .filter(|one| one.algorithm.is_some())
                .max_by_key(|one| one.start)
                .and_then(|latest| latest.algorithm),
            scatter: all::<Scatter>(published)
                .max_by_key(|one| (!one.points.is_empty(), one.start))
                .map_or(Vec::new(), |latest| latest.points.clone()),
            feedback_bits: all(published).map(|reported: &Reported| 8 * reported.bytes + reported.own_bits).sum(),
            good_bits: all(published).map(|delivered: &Delivered| delivered.bits).sum(),
            transfer: all(published).next().copied(),
            counters,
            radios,
            is_feedback_off: false,
            cpu_s,
        }
    }

    pub fn counter(&self, name: &str) -> u64 {
        self.counters.get(name).copied().unwrap_or(0)
    }

    /// Of the frames since `before`. `None` if many were lost for being weak, as those that came then overstate it.
    pub fn snr_db_since(&self, before: &Self) -> Option<f64> {
        let spanned = |of: &Self| of.counted.frames_spanned.max(of.counted.frames_received);
        let came = (self.counted.frames_received - before.counted.frames_received) as f64;
        let is_whole = came >= FAIR_SHARE * (spanned(self) - spanned(before)) as f64;
        self.sounded.snr_db_since(&before.sounded).filter(|&snr_db| is_whole || snr_db > LOSSLESS_DB)
    }

    /// The time that a `share` of the packets took at most, or without packets of the frames.
    pub fn latency_s(&self, share: f64) -> Option<f64> {
        let of_frames = |share: f64| self.counted.latencies.quantile(share);
        let time = match (&self.packet_delays, of_frames(0.5)) {
            (None, _) => of_frames(share)?,
            (Some(delays), Some(usual)) => (delays.until_sent.quantile(share)? + usual).max(of_frames(share)?),
            (Some(delays), None) => delays.until_confirmed.quantile(share)?,
        };
        Some(time.as_secs_f64())
    }

    /// The share of the frames sent that count.
    pub fn counted_share(&self) -> f64 {
        let Sent { frames, uncounted, .. } = self.sent;
        if frames == 0 { 1.0 } else { frames as f64 / (frames + uncounted) as f64 }
    }

    /// The share of the air time since `before` that went to feedback on the other direction.
    pub fn feedback_air_share(&self, before: &Self, format: &Format) -> f64 {
        let totals = |of: &Self| match self.has_transmitter {
            true => (of.sent.feedback_symbols, of.sent.samples),
            false => (of.heard.feedback_symbols, of.heard.frame_samples),
        };
        let ((symbols, samples), before) = (totals(self), totals(before));
        (symbols - before.0) as f64 * format.symbol_samples() as f64 / (samples - before.1).max(1) as f64
    }

    /// The signal time since `before`, in samples. Behind a long delay, the receiver goes on after the transmitter has stopped.
    pub fn samples_since(&self, before: &Self) -> u64 {
        (self.samples() - before.samples()).max(self.heard.input.samples - before.heard.input.samples)
    }

    /// The samples by which the boards of both ends, being out of step, hold the frames up.
    pub fn samples_held_for_alignment(&self) -> f64 {
        let waiting = self.aligned.boards.iter().flatten().map(|board| board.waiting).fold(0.0, f64::max);
        waiting + self.deskewed.boards.iter().flatten().map(|board| board.0).max().unwrap_or(0) as f64
    }

    /// Samples on each antenna: those sent, or without a transmitter those received.
    pub fn samples(&self) -> u64 {
        if self.has_transmitter { self.sent.samples + self.deskewed.inserted_samples } else { self.heard.input.samples }
    }
}
