//! The examples' blocks, and what else a block of one's own can do.

#[path = "../../examples/own_detector.rs"]
#[expect(dead_code, reason = "the example's main")]
mod own_detector;
#[path = "../../examples/own_estimator.rs"]
#[expect(dead_code, reason = "the example's main")]
mod own_estimator;
#[path = "../../examples/own_feedback.rs"]
#[expect(dead_code, reason = "the example's main")]
mod own_feedback;

use gcmb::blocks::{Complex32, Matrices};
use gcmb::graph::{BlockType, Measurement, Port, Progress, Tag, Taken, Tester};
use gcmb::measurements::Sent;
use gcmb::messages::{Bits, Decisions, Estimate, Payload, Samples};

use crate::{counts, loopback, options};

#[test]
fn the_examples_are_short() {
    for text in [include_str!("../../examples/own_detector.rs"), include_str!("../../examples/own_estimator.rs")] {
        assert!(text.lines().count() < 80);
    }
}

#[test]
fn zero_forcing_matches_ml_without_fading_and_loses_with_it() {
    let bers = |settings: &[(&str, &str)]| {
        ["gcmb_decoder", "zero_forcing"].map(|decoder| {
            let mut graph = loopback(settings);
            graph
                .register(own_detector::ZERO_FORCING)
                .set("decoder.type", decoder)
                .run(&options(200))
                .unwrap()
                .ber
                .unwrap()
        })
    };
    let [ml, own] = bers(&[("channel.model", "awgn"), ("channel.snr_db", "14")]);
    assert!(ml > 1e-3 && (own / ml - 1.0).abs() < 0.05, "{ml} {own}");
    let [ml, own] = bers(&[("channel.doppler_hz", "50")]);
    assert!(own > 2.0 * ml && own < 0.05, "{ml} {own}");
}

#[test]
fn a_blocks_figures_appear_in_the_summary() {
    let mut graph = loopback(&[("decoder.type", "zero_forcing"), ("link.rate", "auto")]);
    let summary = graph.register(own_detector::ZERO_FORCING).run(&options(50)).unwrap();
    let json = serde_json::to_value(&summary).unwrap();
    let decoder = json["blocks"].as_array().unwrap().iter().find(|block| block["name"] == "decoder").unwrap();
    let gain_db = decoder["figures"]["noise_gain_db"].as_f64().unwrap();
    assert!(summary.to_string().contains(&format!("block     decoder: noise_gain_db {gain_db:.3}\n")), "{summary}");
    assert!(json["blocks"][0].get("figures").is_none() && json.get("links").is_none());
}

#[test]
fn an_own_estimator_closes_the_loop() {
    let run = |estimator: &str, setting: (&str, &str), threads: usize| {
        let (mut graph, mut options) = (loopback(&[setting, ("estimator.type", estimator)]), options(300));
        options.threads = Some(threads);
        graph.register(own_estimator::LEAST_SQUARES).run(&options).unwrap()
    };
    // The paper's receiver is lost without the right beams.
    let fast = ("link.detector", "fast");
    let (own, built_in) = (run("least_squares", fast, 2), run("channel_estimator", fast, 2));
    assert_eq!((own.closed_loop_share, own.feedback_bit_s), (built_in.closed_loop_share, built_in.feedback_bit_s));
    assert!(own.closed_loop_share > 0.98 && (own.snr_db.unwrap() - built_in.snr_db.unwrap()).abs() < 0.2);
    assert!((built_in.ber.unwrap()..0.03).contains(&own.ber.unwrap()), "{own}");
    let auto = ("link.rate", "auto");
    let own = run("least_squares", auto, 1);
    assert!(own.goodput_bit_s > 0.6 * run("channel_estimator", auto, 2).goodput_bit_s, "{own}");
    assert_eq!(counts(&own), counts(&run("least_squares", auto, 3)));
}

#[test]
fn an_estimate_has_the_unprecoded_channel_and_the_noise() {
    #[derive(Clone, Default)]
    struct Snrs([f64; 3]);
    impl Measurement for Snrs {
        fn figures(&self) -> Vec<(&'static str, f64)> {
            ["direct", "crossed", "second"].into_iter().zip(self.0).collect()
        }
    }
    const PROBE: BlockType = BlockType::new("probe", "", &[Port::input::<Estimate>("in")], &[], |setup| {
        let (mut input, mut snrs) = (setup.input::<Estimate>("in")?, setup.meter(Snrs::default()));
        Ok(Box::new(move || {
            let Some(estimate) = input.take() else { return Ok(Progress::Idle) };
            let snr = |(row, column)| {
                let on = |k| estimate.unprecoded.get(k, row, column).norm_sqr() / estimate.noise_variances[2 * k + row];
                10.0 * f64::from((0..48).map(on).sum::<f32>() / 48.0).log10()
            };
            if estimate.header.is_some() {
                snrs.update(|snrs| snrs.0 = [(0, 0), (0, 1), (1, 1)].map(snr));
            }
            Ok(Progress::Worked)
        }))
    });
    // H = √2·I and N0 = 2/SNR, whatever the precoder or a receive chain's gain.
    let mut graph = loopback(&[("channel.model", "awgn"), ("channel.snr_db", "20"), ("channel.rx_gains_db", "0,-12")]);
    let summary = graph.register(PROBE).add("probe", "probe").connect("estimator -> probe").run(&options(60)).unwrap();
    let figures = &summary.blocks.iter().find(|block| block.name == "probe").unwrap().figures;
    assert!((figures["direct"] - 20.0).abs() < 0.7 && (figures["second"] - 20.0).abs() < 0.7, "{figures:?}");
    assert!(figures["crossed"] < -5.0, "{figures:?}");
}

#[test]
#[allow(deprecated)]
fn a_block_declares_itself_or_settles_the_link_as_in_the_second_release() {
    const IDLE: BlockType = BlockType::new("idle", "", &[], &[], |_| Ok(Box::new(|| Ok(Progress::Idle))));
    let declaring = IDLE.declaring(|_, _, _| Ok(gcmb::graph::Declaration::Source { run_id: 7, first_sequence: 9 }));
    let settling = IDLE.settling(|_, _, link| {
        (link.own_run_id, link.schedule.first_sequence) = (Some(7), 9);
        Ok(())
    });
    for link in [declaring, settling].map(|kind| Tester::new(kind, &[]).unwrap().link().clone()) {
        assert_eq!((link.wiring.own_run_id, link.wiring.schedule.first_sequence), (Some(7), 9));
        assert_eq!((link.own_run_id, link.schedule.first_sequence), (Some(7), 9));
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Label(u32);

impl Tag for Label {}

#[test]
fn tags_pass_through_blocks_that_know_nothing_of_them() {
    let mut tester = Tester::built_in("fec_decoder", &[]).unwrap();
    let (mut feed, mut drain) = (tester.feed::<Decisions>("in").unwrap(), tester.drain::<Payload>("out").unwrap());
    // More than go round the ring, so that a buffer's old tag would show.
    for number in 0..20 {
        let label = (number % 3 == 0).then_some(Label(number));
        label.iter().for_each(|label| feed.tags().set::<Label>().clone_from(label));
        feed.send();
        assert_eq!(tester.work(), Ok(Progress::Idle));
        assert_eq!(Taken::tags(&drain.take().unwrap()).get::<Label>(), label.as_ref());
    }
}

#[test]
fn a_block_runs_alone() {
    let mut tester = Tester::new(own_detector::ZERO_FORCING, &[]).unwrap();
    let (mut feed, mut drain) = (tester.feed::<Estimate>("in").unwrap(), tester.drain::<Decisions>("out").unwrap());
    let mut source =
        Tester::built_in("prbs_source", &[("first_sequence", "7"), ("link.constellation", "qam64")]).unwrap();
    let mut frames = source.drain::<Bits>("out").unwrap();
    source.work().unwrap();
    let sent = frames.take().unwrap();
    assert_eq!((sent.header.sequence, source.measurement::<Sent>().unwrap().frames), (7, 4));

    let (code, [mut symbols, mut codewords]) = (sent.header.mode.code, Default::default());
    gcmb::blocks::modulation::map(code.constellation(), &sent.bytes, 48, 2, &mut symbols);
    code.encode(&symbols, &mut codewords);
    let estimate = feed.buffer().unwrap();
    estimate.channel =
        Matrices::from_fn(48, 2, 2, |k, row, column| Complex32::cis((k + 2 * row * column + row) as f32));
    Matrices::multiply(&estimate.channel, &codewords, &mut estimate.data);
    (estimate.header, estimate.noise_variance) = (Some(sent.header), 1e-3);
    feed.send();
    assert_eq!(tester.finish(), Ok(Progress::Idle));
    assert_eq!(drain.take().unwrap().bytes, sent.bytes);
    assert_eq!((tester.work(), drain.has_ended()), (Ok(Progress::Done), true));
}

#[test]
fn a_tester_names_what_is_wrong() {
    let error = |block: &str, settings: &[(&str, &str)]| Tester::built_in(block, settings).err().unwrap().to_string();
    assert!(error("gain", &[("gain", "3")]).contains("gain_db"));
    assert!(error("recorder", &[]).contains("path is not set"));
    let mut tester = Tester::built_in("gain", &[]).unwrap();
    assert!(tester.feed::<Bits>("in").err().unwrap().to_string().contains("no input \"in\" for bits"));
    tester.work().unwrap();
    assert!(tester.feed::<Samples>("in").err().unwrap().to_string().contains("before the block first works"));
}

#[test]
fn a_block_has_the_stack_that_unoptimised_kernels_need() {
    const GREEDY: BlockType = BlockType::new("greedy", "", &[Port::input::<Estimate>("in")], &[], |setup| {
        let mut input = setup.input::<Estimate>("in")?;
        Ok(Box::new(move || {
            let Some(_) = input.take() else { return Ok(Progress::Idle) };
            std::hint::black_box(&mut [0u8; 6 << 20]);
            Ok(Progress::Worked)
        }))
    });
    let summary =
        loopback(&[]).register(GREEDY).add("greedy", "greedy").connect("estimator -> greedy").run(&options(3));
    assert_eq!(summary.unwrap().frames_received, 3);
}

/// With one receive antenna, the better of two transmit antennas has a mean gain of 1.5, of which beamforming would give 2.
#[test]
fn antenna_selection_gets_half_of_the_beamforming_gain_with_any_threads() {
    let mut graph = loopback(&[("link.scheme", "one-beam"), ("link.rx_antennas", "1"), ("channel.draw_frames", "1")]);
    graph.set_feedback("selection", own_feedback::AntennaSelection);
    let [one, three] = [1, 3].map(|threads| {
        let mut options = options(600);
        options.threads = Some(threads);
        graph.run(&options).unwrap()
    });
    assert!(counts(&one) == counts(&three) && (one.beam_match.unwrap() - 0.5).abs() < 0.06, "{one}");
    assert!((one.feedback_bit_s / (48.0 / 240e-6) - 1.0).abs() < 0.01, "{one}");
}
