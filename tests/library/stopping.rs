//! Every flowgraph ends cleanly whenever it is stopped. A block stops it at an exact frame, so nothing depends on timing.

use std::net::UdpSocket;

use gcmb::Flowgraph;
use gcmb::graph::{BlockType, Port, Progress, Setting};
use gcmb::messages::Bits;

const STOPPER: BlockType = BlockType::new(
    "stopper",
    "fills a udp_source's queue, and stops the link after some frames",
    &[Port::input::<Bits>("in")],
    &[Setting::count("frames", "1", (1, 1000), ""), Setting::text("peer", "", "")],
    |setup| {
        let (mut input, mut frames, stop) =
            (setup.input::<Bits>("in")?, setup.settings().count("frames")?, setup.stop());
        let (socket, peer) = (UdpSocket::bind("127.0.0.1:0").unwrap(), setup.settings().text("peer")?.to_owned());
        Ok(Box::new(move || {
            let Some(_) = input.take() else { return Ok(Progress::Idle) };
            frames = frames.wrapping_sub(1);
            if frames == 0 {
                (0..20).for_each(|_| _ = socket.send_to(&[7; 1400], &peer).unwrap());
                stop.request();
            }
            Ok(Progress::Worked)
        }))
    },
);

/// Stops `name` at several frames, on one thread and on two. Each of its `sources` becomes a `udp_source`.
fn stop_anywhere(name: &str, sources: &[&str], settings: &[(&str, &str)]) {
    for (frames, threads) in [(1, 1), (3, 2), (6, 1), (17, 2)] {
        let mut graph = Flowgraph::built_in(name).unwrap();
        settings.iter().for_each(|(key, value)| _ = graph.set(key, value));
        graph.register(STOPPER).add("stopper", "stopper").connect("source -> stopper").set("stopper.frames", frames);
        // The last source gets the datagrams, or else this socket does.
        let bystander = UdpSocket::bind("127.0.0.1:0").unwrap();
        graph.set("stopper.peer", bystander.local_addr().unwrap());
        for source in sources {
            let address = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
            graph.set(&format!("{source}.type"), "udp_source").set(&format!("{source}.bind"), address);
            graph.set(&format!("{source}.max_delay_s"), 0.01).set("stopper.peer", address);
        }
        let mut options = crate::options(1_000_000);
        options.threads = Some(threads);
        let summary = graph.run(&options).unwrap_or_else(|error| panic!("{name} {settings:?} at {frames}: {error}"));
        assert!((frames..1000).contains(&summary.frames_sent), "{name} {settings:?}: {summary}");
    }
}

#[test]
fn a_one_way_link_ends_wherever_it_is_stopped() {
    for settings in [&[][..], &[("link.rate", "auto"), ("feedback.delay_frames", "40")], &[("channel.snr_db", "-20")]] {
        stop_anywhere("loopback", &[], settings);
        stop_anywhere("loopback", &["source"], settings);
    }
}

#[test]
fn stations_end_wherever_they_are_stopped_even_with_datagrams_in_a_queue() {
    let leaks = [("channel.leak_db", "-30"), ("back_channel.leak_db", "-30")];
    for settings in [&[][..], &leaks, &[("channel.snr_db", "-20"), ("link.rate", "auto")]] {
        for sources in [&[][..], &["source"], &["back_source"], &["back_source", "source"]] {
            stop_anywhere("duplex", sources, settings);
        }
    }
}
