//! Faults of one chain. Each is a figure of the [`ChainSurvey`] that differs between chains, or that no sound chain has.

use gcmb_blocks::MAX_PORTS;
use gcmb_blocks::survey::{ChainSurvey, ReceiveChain, Sounding};

use super::Span;
use super::finding::{ArrayFault, Finding};

/// A part with less than this share of the other's power is missing. One that correlates this well is a copy.
const MISSING: f64 = 1e-3;
const COPIED: f64 = 0.95;
/// Two chains whose difference is this far down have no noise of their own.
const SAME: f64 = 1e-7;
/// Two streams' CFOs differ if they are this far apart, in cycles per sample. A frame's pilots give far finer figures, but not in fading.
const LEAST_CFO: f32 = 1e-3;
/// Fading gives each path a CFO of its own, and a clock gives one to all paths of its antenna. So those must agree this closely, and
/// this many times better than the antennas do.
const SAME_CFO: f32 = 5e-5;
const AGREEMENT: f32 = 6.0;
/// The least difference between two antennas' CFOs, if both show such agreement, and if one has a single path.
const LEAST_STEADY_CFO: [f32; 2] = [1.5e-4, 7e-4];

impl Span<'_> {
    pub(super) fn chain_fault(&self) -> Option<Finding> {
        let ChainSurvey(chains) = ChainSurvey::new(&self.link.format, self.specimen().filter(|_| self.is_poor())?);
        let mut each = chains.iter().enumerate();
        let in_step = || {
            // Precoded training looks like a second sounding.
            let is_trained = self.link.own_codec().is_some()
                || chains.iter().any(|chain| chain.frame.is_some_and(|frame| frame.is_trained));
            let skew = chains.iter().filter(|_| !is_trained).find_map(|chain| self.transmit_skew(&chain.soundings));
            let clocks =
                || [true, false].into_iter().find_map(|is_transmitter| separate_clocks(&chains, is_transmitter));
            // The pilots tell better than the frames whose clocks differ, but streams that are out of step are named as that.
            let fault = skew.or_else(|| match (1..chains.len()).find_map(|own| self.against_first(&chains, own)) {
                late @ Some(ArrayFault::OutOfStep { .. }) => late,
                other => clocks().or(other),
            });
            fault.filter(|fault| !(matches!(fault, ArrayFault::SeparateClocks { .. }) && self.has_wrong_rate()))
        };
        (each.clone().find_map(|(antenna, chain)| unsound(antenna, chain)))
            .or_else(|| each.find_map(|(_, chain)| mirrored_transmitter(&chain.soundings)))
            .or_else(|| (!self.link.is_aligned()).then(in_step)?.map(Finding::Array))
    }

    /// For a transmit `antenna` that the channel's estimates do not show. It is not dead if any receiver hears it mirrored.
    pub(super) fn unheard_transmitter(&self, antenna: usize) -> Finding {
        let chains = self.specimen().map_or(Vec::new(), |specimen| ChainSurvey::new(&self.link.format, specimen).0);
        match chains.iter().filter_map(|chain| chain.soundings.get(antenna)?.as_ref()).any(|own| own.is_mirrored) {
            true => Finding::MirroredTransmitter { antenna },
            false => Finding::DeadAntenna { is_transmitter: true, antenna },
        }
    }

    /// Finds a transmit antenna whose sounding comes at another time than the first one's.
    fn transmit_skew(&self, soundings: &[Option<Sounding>]) -> Option<ArrayFault> {
        let (period, reach) = (self.link.format.frame_samples(), self.link.format.cyclic_prefix());
        let first = soundings.first()?.as_ref()?;
        soundings.iter().enumerate().find_map(|(antenna, own)| {
            let own = own.as_ref()?;
            let samples = (own.position as i64 - first.position as i64).rem_euclid(period as i64);
            let is_apart = samples.min(period as i64 - samples) > reach as i64;
            (is_apart && !own.is_also_near(first.position, reach) && !first.is_also_near(own.position, reach))
                .then_some(ArrayFault::OutOfStep { is_transmitter: true, antenna, samples })
        })
    }

    /// Compares one receive antenna's frame with the first one's. If each has locked onto another transmitter, it is those that differ.
    fn against_first(&self, chains: &[ReceiveChain], antenna: usize) -> Option<ArrayFault> {
        let (first, own) = chains[0].frame.zip(chains[antenna].frame).filter(|(a, b)| a.run_id == b.run_id)?;
        let (samples, cfo, format) = (own.origin - first.origin, own.cfo - first.cfo, &self.link.format);
        let senders = first.only_sender.zip(own.only_sender).filter(|(a, b)| a != b && *a.min(b) == 0);
        let (antenna, samples) = senders.map_or((antenna, samples), |(a, b)| {
            (a.max(b), (if a == 0 { samples } else { -samples }).rem_euclid(format.frame_samples() as i64))
        });
        let is_transmitter = senders.is_some();
        match (own.origin - first.origin).unsigned_abs() > format.cyclic_prefix() as u64 * 3 / 4 {
            true => Some(ArrayFault::OutOfStep { is_transmitter, antenna, samples }),
            false => (cfo.abs() > LEAST_CFO).then_some(ArrayFault::SeparateClocks {
                is_transmitter,
                antenna: None,
                cfo: cfo.abs().into(),
            }),
        }
    }
}

/// Finds an antenna of one end whose paths all have another CFO than those of the first antenna.
fn separate_clocks(chains: &[ReceiveChain], is_transmitter: bool) -> Option<ArrayFault> {
    // The least of an antenna's CFOs, and their range if they are several.
    let carrier = |antenna: usize| {
        let cfos: Vec<f32> = match is_transmitter {
            true => chains.iter().filter_map(|chain| *chain.cfos.get(antenna)?).collect(),
            false => chains.get(antenna)?.cfos.iter().flatten().copied().collect(),
        };
        let (least, most) = (cfos.iter().copied().reduce(f32::min)?, cfos.iter().copied().reduce(f32::max)?);
        Some((least, (cfos.len() > 1).then_some(most - least)))
    };
    let (first, first_range) = carrier(0)?;
    (1..MAX_PORTS).filter_map(carrier).find_map(|(own, own_range)| {
        // With one path each, as on straight cables, the clocks could be those of either end.
        let (cfo, range) = ((own - first).abs(), first_range.into_iter().chain(own_range).reduce(f32::max)?);
        let least = LEAST_STEADY_CFO[usize::from(first_range.and(own_range).is_none())];
        (range < SAME_CFO && cfo > least.max(AGREEMENT * range)).then_some(ArrayFault::SeparateClocks {
            is_transmitter,
            antenna: None,
            cfo: cfo.into(),
        })
    })
}

/// Finds samples that no receive chain gives.
fn unsound(antenna: usize, chain: &ReceiveChain) -> Option<Finding> {
    let (&ReceiveChain { parts: [i, q], .. }, lone) = (chain, |fault| Some(Finding::LonePart { fault, antenna }));
    match chain.nearest {
        // A dead chain's last bit may flicker in one part alone.
        _ if chain.still_share > 0.25 => None,
        Some((other, difference)) if difference < SAME => Some(Finding::CopiedChain { antenna, other }),
        _ if q < MISSING * i => lone("Q is missing"),
        _ if i < MISSING * q => lone("I is missing"),
        _ if chain.parts_correlation.abs() > COPIED => lone("Q is a copy of I"),
        _ => None,
    }
}

/// A receiver mirrors all that it hears, so one sounding that is mirrored beside one that is not was sent so.
fn mirrored_transmitter(soundings: &[Option<Sounding>]) -> Option<Finding> {
    let first = |is_mirrored: bool| {
        soundings.iter().position(|own| own.as_ref().is_some_and(|own| own.is_mirrored == is_mirrored))
    };
    first(false).and(first(true)).map(|antenna| Finding::MirroredTransmitter { antenna })
}
