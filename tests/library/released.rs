//! A program written against the first release. It must build and run as it stands: never edit it to make it pass.

use std::ops::Deref;
use std::time::Duration;

use gcmb::blocks::detect::{Decoder, Detector, Observation};
use gcmb::blocks::fec::CodeRate;
use gcmb::graph::{Block, BlockType, Input, Message, Output, Port, Progress, Setting, Settings, Setup, Unit};
use gcmb::messages::{Bits, Codewords, Decisions, Estimate, Payload, Samples, Spectrum, Symbols};
use gcmb::{BlockLoad, Error, Flowgraph, Result, RunOptions, Running, Summary};

fn detect(decoder: &mut Decoder, estimate: &Estimate, decisions: &mut Decisions) {
    decisions.header = estimate.header;
    let Some(mode) = estimate.header.map(|header| header.mode) else { return };
    let (channel, received, ratios) = (&estimate.channel, &estimate.data, &estimate.ratios);
    let observation = Observation { channel, received, noise_variance: estimate.noise_variance, ratios };
    if mode.rate == CodeRate::Uncoded {
        decoder.decode(&mode.code, &observation, &mut decisions.bytes);
    } else {
        decoder.decode_soft(&mode.code, &observation, &mut decisions.llrs);
    }
}

const DETECTOR: BlockType = BlockType::new(
    "detector",
    "",
    &[Port::input::<Estimate>("in"), Port::output::<Decisions>("out")],
    &[Setting::flag("by_hand", "takes and sends without relay")],
    |setup| {
        let (mut input, mut output) = (setup.input::<Estimate>("in")?, setup.output::<Decisions>("out")?);
        let (mut decoder, by_hand) = (Decoder::new(Detector::Hybrid), setup.settings().flag("by_hand")?);
        Ok(Box::new(move || {
            if !by_hand {
                return output.relay(&mut input, |estimate, decisions| {
                    detect(&mut decoder, estimate, decisions);
                    Ok(())
                });
            }
            let Some(decisions) = output.buffer() else { return Ok(Progress::Idle) };
            let Some(estimate) = input.take() else { return Ok(Progress::Idle) };
            detect(&mut decoder, estimate.deref(), decisions);
            output.send();
            Ok(Progress::Worked)
        }))
    },
);

fn run(settings: &[(&str, &str)]) -> Summary {
    let (mut graph, mut options) = (Flowgraph::built_in("loopback").unwrap(), RunOptions::default());
    (options.frames, options.paced) = (Some(200), false);
    settings.iter().for_each(|(key, value)| _ = graph.set(key, value));
    graph.register(DETECTOR).run(&options).unwrap()
}

#[test]
fn its_detector_has_the_goodput_of_the_built_in_one() {
    for setting in [("link.fec", "none"), ("link.fec", "3/4"), ("link.rate", "auto")] {
        let (own, built_in) = (run(&[setting, ("decoder.type", "detector")]), run(&[setting]));
        assert_eq!((own.bit_errors, own.goodput_bit_s), (built_in.bit_errors, built_in.goodput_bit_s), "{setting:?}");
        assert!(own.goodput_bit_s > 0.0);
    }
}

#[test]
fn a_detector_that_passes_no_tags_on_does_not_stall_the_link() {
    let summary = run(&[("link.rate", "auto"), ("decoder.type", "detector"), ("decoder.by_hand", "true")]);
    assert_eq!((summary.frames_received, summary.constellation, summary.fec), (200, "qam4", "1/2"));
}

#[derive(Default)]
struct Count(u64);

impl Message for Count {
    const NAME: &'static str = "count";
}

const COUNTER: BlockType = BlockType::new(
    "counter",
    "",
    &[Port::input::<Spectrum>("in"), Port::output::<Count>("out")],
    // A key that later releases give a meaning.
    &[Setting::count("link", "1", (1, 9), ""), Setting::number("level_db", "0", Unit::Decibels, (-9.0, 9.0), "")],
    |setup: &Setup| {
        let settings: &Settings = setup.settings();
        let (step, mut input, mut output) = (settings.count("link")? as u64, setup.input("in")?, setup.output("out")?);
        Ok(Box::new(move || {
            Output::relay(&mut output, &mut input, |spectrum: &Spectrum, count: &mut Count| {
                count.0 = spectrum.frame().map_or(0, |_| step);
                Ok(())
            })
        }))
    },
);

struct Total(Input<Count>, u64);

impl Block for Total {
    fn work(&mut self) -> Result<Progress> {
        Ok(self.0.take().map(|count| self.1 += count.0).map_or(Progress::Idle, |()| Progress::Worked))
    }

    fn finish(&mut self) -> Result<()> {
        Err(Error::failure(format!("{} in all, ended: {}", self.1, self.0.has_ended())))
    }
}

#[test]
fn its_own_messages_settings_and_errors_work() {
    const PORTS: &[Port] = &[Port::input::<Count>("in")];
    let total = BlockType::new("total", "", PORTS, &[], |setup| Ok(Box::new(Total(setup.input("in")?, 0))));
    let (mut graph, mut options) = (Flowgraph::built_in("loopback").unwrap(), RunOptions::default());
    (options.frames, options.seconds, options.seed, options.threads) = (Some(20), None, 3, Some(1));
    graph.register(COUNTER).register(total).add("a", "counter").add("b", "total").set("a.link", 3);
    assert!(graph.connect("ofdm_rx -> a -> b").check().unwrap().contains("link = 3"));
    let mut running: Running = graph.start(&options).unwrap();
    while !running.wait_for(Duration::from_millis(10)) {}
    assert_eq!(running.wait().unwrap_err().to_string(), "block \"b\": 60 in all, ended: true");
    assert!(running.summary().blocks.iter().any(|load: &BlockLoad| (&*load.name, load.type_name) == ("a", "counter")));
    assert_eq!(
        [Bits::NAME, Symbols::NAME, Codewords::NAME, Samples::NAME, Payload::NAME],
        ["bits", "symbols", "codewords", "samples", "payload"]
    );
}

#[test]
fn kernels_keep_their_auto_traits_and_alignment() {
    fn crosses_a_panic<T: std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
    crosses_a_panic::<gcmb::blocks::channel::Emulator>();
    assert_eq!(align_of::<gcmb::blocks::Random>(), align_of::<u64>());
}
