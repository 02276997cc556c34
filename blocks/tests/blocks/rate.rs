use gcmb_blocks::code::{Code, Scheme};
use gcmb_blocks::rate::RateAdapter;

fn snrs(beams_db: [f32; 2]) -> Vec<f32> {
    beams_db.map(|db| 10f32.powf(db / 10.0)).repeat(48)
}

#[test]
fn the_mode_follows_the_beams_and_stays_below_capacity() {
    let adapter = RateAdapter::new(&Code::default());
    let scheme = |beams_db, beamformed| adapter.choose_ldpc(&snrs(beams_db), &[], beamformed).code.scheme();
    assert_eq!(scheme([15.0, -10.0], true), Scheme::OneBeam);
    assert!(adapter.choose_ldpc(&snrs([28.0, 11.0]), &[], true).code.constellation().is_pair());
    assert_eq!(scheme([15.0, -10.0], false), Scheme::Gcmb);
    let mut slower = 0.0;
    for db in 6..26 {
        let beams_db = [db as f32, db as f32 - 6.0];
        let (mode, [strong, weak]) =
            (adapter.choose_ldpc(&snrs(beams_db), &[], true), beams_db.map(|db| 10f32.powf(db / 10.0)));
        let capacity = ((1.0 + strong) * (1.0 + weak)).max(1.0 + 2.0 * strong).log2();
        assert!(mode.rate.is_ldpc() && mode.efficiency() >= slower, "{db}: {mode:?}");
        assert!((0.55 * capacity..capacity).contains(&mode.efficiency()), "{db}: {mode:?} of {capacity}");
        slower = mode.efficiency();
        let plain = adapter.choose(&snrs(beams_db), true);
        assert!(!plain.rate.is_ldpc() && !plain.code.constellation().is_pair() && plain.efficiency() <= slower);
    }
}

#[test]
fn bad_frames_lower_the_rate_and_good_ones_bring_it_back() {
    let (mut adapter, snrs) = (RateAdapter::new(&Code::default()), snrs([24.0, 18.0]));
    let first = adapter.choose_ldpc(&snrs, &[], true).efficiency();
    let mut after = |frames: usize, intact: bool| {
        (0..frames).for_each(|_| adapter.observe(&adapter.choose_ldpc(&snrs, &[], true).code, intact));
        adapter.choose_ldpc(&snrs, &[], true).efficiency()
    };
    assert!(after(40, false) < first - 1.0);
    assert!(after(20_000, true) >= first);
}
