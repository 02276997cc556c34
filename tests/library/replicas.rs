//! Blocks that run as replicas.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use gcmb::graph::{Block, BlockType, Port, Progress, Setup};
use gcmb::messages::Payload;
use gcmb::{Result, Summary};

use crate::{counts, loopback, options};

const PORTS: &[Port] = &[Port::input::<Payload>("in"), Port::output::<Payload>("out")];
const REPLICA_NAMES: [&str; 5] = ["first", "second", "third", "fourth", "fifth"];
static BUILT: AtomicU64 = AtomicU64::new(0);

/// Passes headers on. Its replicas count their frames apart, and some are slow, so that the others overtake them.
fn build_copier(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Payload>("in")?, setup.output::<Payload>("out")?);
    let (number, mut counters) = (BUILT.fetch_add(1, SeqCst), setup.counters());
    Ok(Box::new(move || {
        output.relay(&mut input, |payload, copy| {
            std::thread::sleep(std::time::Duration::from_micros(number % 2 * 500));
            counters.count(REPLICA_NAMES[number as usize % 5], 1);
            counters.count("copied", payload.header.is_some().into());
            copy.header = payload.header;
            Ok(())
        })
    }))
}

const COPIER: BlockType = BlockType::new("copier", "", PORTS, &[], build_copier).replicated();

const IN_ORDER: BlockType = BlockType::new("in_order", "", &[Port::input::<Payload>("in")], &[], |setup| {
    let (mut input, mut counters, mut due) = (setup.input::<Payload>("in")?, setup.counters(), 0..);
    Ok(Box::new(move || {
        let Some(payload) = input.take() else { return Ok(Progress::Idle) };
        counters.count("in_order", payload.header.is_some_and(|header| Some(header.sequence) == due.next()).into());
        Ok(Progress::Worked)
    }))
});

#[test]
fn replicas_share_the_frames_and_keep_their_order() {
    let (mut graph, mut options) = (loopback(&[]), options(100));
    options.threads = Some(5);
    graph.register(COPIER).register(IN_ORDER).add("copier", "copier").add("check", "in_order");
    let Summary { counters, .. } = graph.connect("fec_decoder -> copier -> check").run(&options).unwrap();
    assert!(counters["copied"] == 100 && counters["in_order"] == 100, "{counters:?}");
    assert!(REPLICA_NAMES.iter().all(|name| (20..=21).contains(&counters[name])), "{counters:?}");
}

#[test]
fn a_block_with_two_inputs_cannot_be_replicated() {
    const PORTS: &[Port] = &[Port::input::<Payload>("in"), Port::input::<Payload>("other").optional()];
    const JOIN: BlockType =
        BlockType::new("join", "", PORTS, &[], |_| Ok(Box::new(|| Ok(Progress::Idle)))).replicated();
    let error =
        loopback(&[]).register(JOIN).add("join", "join").connect("fec_decoder -> join").run(&options(1)).unwrap_err();
    assert!(error.to_string().contains("join cannot be replicated"), "{error}");
}

#[test]
fn a_hard_link_counts_the_same_with_any_number_of_replicas() {
    let late = [("feedback.delay_frames", "40"), ("channel.doppler_hz", "60")];
    let modes: [&[_]; 3] = [
        &[("link.rate", "auto"), ("channel.preset", "cheap-boards")],
        &[("link.fec", "ldpc-3/4"), ("link.constellation", "qam64"), ("channel.snr_db", "22")],
        &[("link.constellation", "qam256"), ("channel.rx_gains_db", "0,-60")],
    ];
    for mode in modes {
        let [one, two, seven] = [1, 2, 7].map(|threads| {
            let mut options = options(120);
            options.threads = Some(threads);
            let summary = loopback(&[mode, &late].concat()).run(&options).unwrap();
            (counts(&summary), summary.ber_before_fec, summary.fast_path_share)
        });
        assert!(one == two && one == seven && one.0[1] > 0, "{mode:?}: {one:?} {two:?} {seven:?}");
    }
}

const LOOK: BlockType = BlockType::new("look", "", PORTS, &[], |setup| {
    let (mut input, mut output) = (setup.input::<Payload>("in")?, setup.output::<Payload>("out")?);
    let mut counters = setup.counters();
    Ok(Box::new(move || {
        output.forward(&mut input, |payload| {
            counters.count("looks", payload.header.is_some().into());
            Ok(())
        })
    }))
});

#[test]
fn a_block_in_stages_has_replicas_of_its_middle_and_keeps_the_order() {
    const STAGES: &[BlockType] = &[
        LOOK,
        LOOK.replicated(),
        BlockType::new("last", "", PORTS, &[], |setup| {
            let (mut input, mut output) = (setup.input::<Payload>("in")?, setup.output::<Payload>("out")?);
            Ok(Box::new(move || output.forward(&mut input, |_| Ok(()))))
        }),
    ];
    let (mut graph, mut options) = (loopback(&[]), options(100));
    options.threads = Some(3);
    graph.register(BlockType::in_stages("staged", "", PORTS, &[], STAGES)).register(IN_ORDER);
    graph.add("own", "staged").add("check", "in_order").connect("fec_decoder -> own -> check");
    let Summary { counters, blocks, .. } = graph.run(&options).unwrap();
    assert!(counters["looks"] == 200 && counters["in_order"] == 100, "{counters:?}");
    let stages = blocks.iter().filter(|block| block.type_name == "staged").map(|block| (&*block.name, block.replicas));
    assert!(stages.eq([("own", 1), ("own.look", 3), ("own.last", 1)]), "{blocks:?}");
}

#[test]
fn stages_that_do_not_make_a_chain_are_refused() {
    const BROKEN: [&[BlockType]; 3] = [&[LOOK, IN_ORDER], &[LOOK, IN_ORDER, LOOK], &[LOOK, LOOK.replicated()]];
    for stages in BROKEN {
        let mut graph = loopback(&[]);
        graph.register(BlockType::in_stages("staged", "", PORTS, &[], stages)).add("own", "staged");
        let error = graph.connect("fec_decoder -> own").check().unwrap_err();
        assert!(error.to_string().contains("the stages of the type staged"), "{error}");
    }
}
