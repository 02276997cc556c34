//! The runtime, with blocks of a user's own. One test at a time, since they share the allocator's count.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use gcmb::graph::{BlockType, Port, Progress, Setting};
use gcmb::messages::{Payload, Samples};
use gcmb::{Error, Flowgraph, Result, RunOptions, Summary};

struct Counting;

static ALLOCATIONS: AtomicU64 = AtomicU64::new(0);
#[expect(clippy::disallowed_types, reason = "it is held around a whole run")]
static ONE_AT_A_TIME: std::sync::Mutex<()> = std::sync::Mutex::new(());
thread_local!(static IS_WORKER: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });

// SAFETY: every call goes to the system allocator unchanged.
#[expect(unsafe_code, reason = "an allocator cannot be written without")]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(IS_WORKER.get().into(), SeqCst);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn run(flowgraph: &str, block: BlockType, edge: &str, frames: u64, settings: &[(&str, &str)]) -> Result<Summary> {
    let _turn = ONE_AT_A_TIME.lock();
    ALLOCATIONS.store(0, SeqCst);
    let (mut graph, mut options) = (Flowgraph::built_in(flowgraph)?, RunOptions::default());
    graph.register(block).add("mine", "mine").connect(edge);
    settings.iter().for_each(|(key, value)| _ = graph.set(key, value));
    (options.frames, options.paced, options.threads) = (Some(frames), false, Some(2));
    graph.run(&options)
}

const UNTIL: Setting = Setting::count("until", "1000000", (1, 1_000_000), "the last frame that is watched");

/// Fails the graph if a worker allocates after the first 200 frames.
const WATCHER: BlockType = BlockType::new("mine", "", &[Port::input::<Payload>("in")], &[UNTIL], |setup| {
    let (mut input, mut frames, until) = (setup.input::<Payload>("in")?, 0, setup.settings().count("until")?);
    Ok(Box::new(move || {
        IS_WORKER.set(frames >= 200);
        match (input.take(), ALLOCATIONS.load(SeqCst)) {
            (None, _) => Ok(Progress::Idle),
            (_, count) if count == 0 || frames > until => {
                frames += 1;
                Ok(Progress::Worked)
            }
            (_, count) => Err(Error::failure(format!("{count} allocations by frame {frames}"))),
        }
    }))
});

#[test]
fn a_running_link_does_not_allocate() {
    let links: [&[_]; 18] = [
        &[
            ("link.alignment", "on"),
            ("channel.tx_delays", "0,7000"),
            ("channel.rx_delays", "9000,0"),
            ("channel.rx_clocks_ppm", "3,-2"),
            // What the boards still hold at the end goes out in one long message.
            ("mine.until", "570"),
        ],
        &[("channel.spurs_hz", "2.5M"), ("channel.clip_level", "0.4"), ("channel.snr_db", "35")],
        &[
            ("link.tx_antennas", "4"),
            ("link.rate", "auto"),
            ("channel.doppler_hz", "100"),
            ("channel.preset", "cheap-boards"),
        ],
        &[
            ("link.rx_antennas", "3"),
            ("link.fec", "ldpc-3/4"),
            ("link.detector", "mmse"),
            ("channel.doppler_hz", "100"),
        ],
        &[("link.rx_antennas", "1"), ("link.scheme", "alamouti"), ("channel.doppler_hz", "100")],
        &[("link.rate", "auto"), ("channel.doppler_hz", "20"), ("feedback.delay_frames", "20")],
        &[("link.fec", "ldpc-1/2"), ("link.constellation", "qam4"), ("channel.snr_db", "2")],
        &[("link.fec", "ldpc-5/6"), ("channel.snr_db", "19"), ("channel.doppler_hz", "100")],
        &[],
        &[("feedback.loss", "1"), ("channel.clock_ppm", "40"), ("channel.doppler_hz", "100")],
        &[("link.fec", "3/4"), ("link.scheme", "adaptive"), ("feedback.loss", "0.3")],
        &[("link.scheme", "pcmb"), ("link.antennas", "4"), ("channel.snr_db", "22")],
        &[("channel.preset", "cheap-boards"), ("channel.doppler_hz", "200"), ("channel.burst_db", "-10")],
        &[("channel.spurs_hz", "1M,-3.3M"), ("channel.spur_on_ms", "70"), ("channel.neighbour_db", "-15")],
        &[("link.rate", "auto"), ("channel.doppler_hz", "200"), ("channel.snr_db", "15")],
        &[("link.fec", "ldpc-3/4"), ("feedback.loss", "0.9"), ("channel.doppler_hz", "200")],
        &[("link.fec", "ldpc-1/2"), ("link.scheme", "pcmb"), ("link.antennas", "4"), ("feedback.loss", "0.9")],
        &[("link.csi", "perfect"), ("channel.hold_frames", "3")],
    ];
    let stations: [&[_]; 2] = [
        &[("channel.leak_db", "-35")],
        &[("link.rate", "auto"), ("channel.doppler_hz", "200"), ("back_channel.snr_db", "12")],
    ];
    for (flowgraph, settings) in
        links.map(|link| ("loopback", link)).into_iter().chain(stations.map(|link| ("duplex", link)))
    {
        assert_eq!(
            run(flowgraph, WATCHER, "fec_decoder -> mine", 600, settings).map(|summary| summary.frames_received),
            Ok(600),
            "{settings:?}"
        );
    }
}

const FAULTY: BlockType = BlockType::new(
    "mine",
    "",
    &[Port::input::<Samples>("in")],
    &[Setting::choice("fault", "error", &["error", "panic", "stall", "done"], "")],
    |setup| {
        let (mut input, fault, mut chunks) =
            (setup.input::<Samples>("in")?, setup.settings().text("fault")?.to_owned(), 0);
        Ok(Box::new(move || match fault.as_str() {
            _ if chunks < 10 => Ok(input.take().inspect(|_| chunks += 1).map_or(Progress::Idle, |_| Progress::Worked)),
            "error" => Err(Error::failure("out of tape")),
            "panic" => panic!("out of luck"),
            "stall" => Ok(Progress::Idle),
            _ => Ok(Progress::Done),
        }))
    },
);

#[test]
fn a_faulty_block_ends_the_graph_with_its_name() {
    let outcome = |fault| {
        run("loopback", FAULTY, "channel -> mine", 100, &[("mine.fault", fault)])
            .map(|summary| summary.frames_received)
            .map_err(|error| error.to_string())
    };
    assert_eq!(outcome("error").unwrap_err(), "block \"mine\": out of tape");
    assert_eq!(outcome("panic").unwrap_err(), "block \"mine\": internal error: out of luck");
    assert!(outcome("stall").unwrap_err().contains("stalled: the messages on the edge channel.out -> mine.in"));
    assert_eq!(outcome("done"), Ok(100));
}
