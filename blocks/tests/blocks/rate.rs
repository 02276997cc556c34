use std::collections::VecDeque;

use gcmb_blocks::Random;
use gcmb_blocks::code::{Code, Scheme};
use gcmb_blocks::ofdm::Header;
use gcmb_blocks::rate::{Mcs, RateAdapter};

fn snrs(beams_db: [f32; 2]) -> Vec<f32> {
    beams_db.map(|db| 10f32.powf(db / 10.0)).repeat(48)
}

/// A link whose requests take effect at once.
struct Loop {
    adapter: RateAdapter,
    header: Header,
}

impl Loop {
    fn new(code: &Code, is_closed: bool) -> Self {
        let mut header = Header::default();
        (header.mode, header.report_age) = (Mcs::robust(code), is_closed.into());
        Self { adapter: RateAdapter::new(code), header }
    }

    /// The mode after this many `frames` on a still channel, as the link's receiver runs the adapter.
    fn run(&mut self, frames: usize, snrs: &[f32], intact: bool, is_ldpc: bool) -> Mcs {
        for _ in 0..frames {
            self.header.sequence += 1;
            self.adapter.learn(&self.header, snrs, snrs, intact);
            self.header.mode = self.adapter.request(&self.header, snrs, is_ldpc);
        }
        self.header.mode
    }
}

#[test]
fn the_mode_follows_the_beams_and_stays_below_capacity() {
    let settled =
        |beams_db, is_closed, is_ldpc| Loop::new(&Code::default(), is_closed).run(200, &snrs(beams_db), true, is_ldpc);
    assert_eq!(settled([15.0, -10.0], true, true).code.scheme(), Scheme::OneBeam);
    assert!(settled([28.0, 11.0], true, true).code.constellation().is_pair());
    assert_eq!(settled([15.0, -10.0], false, true).code.scheme(), Scheme::Gcmb);
    let mut slower = 0.0;
    for db in 6..26 {
        let beams_db = [db as f32, db as f32 - 6.0];
        let (mode, [strong, weak]) = (settled(beams_db, true, true), beams_db.map(|db| 10f32.powf(db / 10.0)));
        let capacity = ((1.0 + strong) * (1.0 + weak)).max(1.0 + 2.0 * strong).log2();
        assert!(mode.rate.is_ldpc() && mode.efficiency() >= slower, "{db}: {mode:?}");
        assert!((0.55 * capacity..capacity).contains(&mode.efficiency()), "{db}: {mode:?} of {capacity}");
        slower = mode.efficiency();
        let plain = settled(beams_db, true, false);
        assert!(!plain.rate.is_ldpc() && !plain.code.constellation().is_pair() && plain.efficiency() <= slower);
    }
}

#[test]
fn bad_frames_lower_the_rate_and_good_ones_bring_it_back() {
    let (mut link, snrs) = (Loop::new(&Code::default(), true), snrs([24.0, 18.0]));
    let first = link.run(200, &snrs, true, true).efficiency();
    assert!(link.run(200, &snrs, false, true).efficiency() < first - 1.0);
    assert!(link.run(20_000, &snrs, true, true).efficiency() >= first);
}

#[test]
#[expect(deprecated)]
fn the_released_calls_choose_as_a_settled_link_does() {
    let (mut adapter, snrs) = (RateAdapter::new(&Code::default()), snrs([24.0, 18.0]));
    let settled = |is_ldpc| Loop::new(&Code::default(), true).run(200, &snrs, true, is_ldpc);
    for (chosen, is_ldpc) in [(adapter.choose(&snrs, true), false), (adapter.choose_ldpc(&snrs, &[], true), true)] {
        // A link keeps a margin for its prediction, which may cost it one step.
        let lead = chosen.efficiency() - settled(is_ldpc).efficiency();
        assert!(chosen.rate.is_ldpc() == is_ldpc && (0.0..1.1).contains(&lead), "{chosen:?}");
    }
    let first = adapter.choose_ldpc(&snrs, &[], true).efficiency();
    (0..40).for_each(|_| adapter.observe(&adapter.choose_ldpc(&snrs, &[], true).code, false));
    assert!(adapter.choose_ldpc(&snrs, &[], true).efficiency() < first - 1.0);
}

#[test]
fn a_mode_that_takes_too_long_is_given_up_for_a_cheaper_one() {
    let (mut adapter, mut header, snrs) = (RateAdapter::new(&Code::default()), Header::default(), snrs([30.0, 28.0]));
    let mut run = |frames: u32, most_bits: f32| {
        for _ in 0..frames {
            header.sequence += 1;
            header.mode = adapter.request(&header, &snrs, true);
            if header.mode.efficiency() > most_bits {
                adapter.note_too_costly(&header.mode);
            }
            adapter.learn(&header, &snrs, &snrs, true);
        }
        header.mode.efficiency()
    };
    assert!(run(200, 16.0) > 11.0);
    assert!((7.0..=9.0).contains(&run(300, 9.0)));
}

/// The mean bits in a channel use that get through, with requests 80 frames old. A frame gets through if its mode `works`
/// and stays 2.5 dB from the capacity of two equal beams.
fn goodput(mut snr_db: impl FnMut(usize) -> f32, works: impl Fn(&Mcs) -> bool) -> f32 {
    let (mut adapter, mut header, mut bits) = (RateAdapter::new(&Code::default()), Header::default(), 0.0);
    let mut requests = VecDeque::from([Mcs::robust(&Code::default()); 80]);
    for frame in 0..12_000 {
        (header.sequence, header.report_age, header.mode) = (frame as u32, 80, requests.pop_front().unwrap());
        let snr_db = snr_db(frame);
        let is_intact = works(&header.mode) && header.mode.efficiency() < capacity(snr_db - 2.5);
        let snrs = snrs([snr_db; 2]);
        adapter.learn(&header, &snrs, &snrs, is_intact);
        requests.push_back(adapter.request(&header, &snrs, true));
        bits += if is_intact && frame >= 2000 { header.mode.efficiency() } else { 0.0 };
    }
    bits / 10_000.0
}

fn capacity(snr_db: f32) -> f32 {
    2.0 * (1.0 + 10f32.powf(snr_db / 10.0)).log2()
}

#[test]
fn the_rate_follows_a_slow_channel_and_ignores_one_that_has_gone() {
    let mut random = Random::new(1);
    let levels: Vec<f32> = (0..12_000).map(|_| 17.0 + 4.0 * random.gaussian().re).collect();
    let fixed = |bits: f32| bits * levels.iter().filter(|&&db| bits < capacity(db - 2.5)).count() as f32 / 12_000.0;
    let best_fixed = [4.0, 5.33, 6.0, 6.67, 8.0, 9.0, 10.0].map(fixed).into_iter().fold(0.0, f32::max);
    let (stale, slow) = (goodput(|frame| levels[frame], |_| true), goodput(|frame| levels[frame / 1000], |_| true));
    assert!(stale > 0.95 * best_fixed && slow > 1.1 * best_fixed, "{stale} {slow} {best_fixed}");
}

#[test]
fn modes_that_fail_at_any_snr_are_left() {
    let got = goodput(|_| 35.0, |mode| mode.code.constellation().size() <= 64);
    assert!(got > 0.93 * 10.0, "{got}");
}
