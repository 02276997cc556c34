use std::io::Write;

use crate::*;

const SEND: &str = "run file --unpaced --json source.path=in sink.path=out";

#[test]
fn files_arrive_byte_for_byte_through_fading_and_lost_feedback() {
    for length in [0, 1, 5_000_000] {
        let bench = Bench::new();
        bench.write("in", noise(length));
        let summary =
            bench.start(&format!("{SEND} channel.snr_db=15 channel.doppler_hz=30 feedback.loss=0.2")).summary();
        assert!(bench.read("out") == noise(length) && std::fs::read_dir(bench.folder.path()).unwrap().count() == 2);
        assert!(length < 2 || number(&summary, "segments_repeated") > 0.0, "{summary}");
    }
}

#[test]
fn standard_input_arrives_without_fec_or_feedback() {
    let bench = Bench::new();
    let mut child = bench
        .command(&format!("{SEND} source.path=- link.rate=fixed link.fec=none feedback.loss=1 channel.snr_db=40"))
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(&[0; 300_000]).unwrap();
    Process(Some(child)).summary();
    assert!(bench.read("out") == [0; 300_000]);
}

#[test]
fn a_transfer_that_fails_says_what_is_missing_and_replaces_nothing() {
    let bench = Bench::new();
    bench.write("in", noise(1_000_000));
    bench.fails(
        1,
        &format!("{SEND} channel.snr_db=-20 sink.timeout_s=0.05"),
        &["out was not written", "all of it is missing"],
    );
    assert_eq!(std::fs::read_dir(bench.folder.path()).unwrap().count(), 1);
    bench.write("out", "older");
    bench.fails(1, &format!("{SEND} --frames 20"), &["to 1000000 are missing", ".part"]);
    bench.fails(2, &format!("{SEND} source.path=nothing"), &["cannot read nothing"]);
    bench.fails(2, &format!("{SEND} sink.path=."), &["not an ordinary file"]);
    assert_eq!(bench.text("out"), "older");
}

/// Starts a flowgraph with a `udp_source` and a `udp_sink`, and returns once a datagram has come through.
pub fn tunnel(bench: &Bench, line: &str) -> (Process, UdpSocket, UdpSocket) {
    let [near, far] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let port = free_port();
    let process = bench.start(&format!("run {line} source.bind={port} sink.peer={}", far.local_addr().unwrap()));
    near.connect(("127.0.0.1", port)).unwrap();
    far.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
    wait_until(|| near.send(b"?").is_ok() && far.recv(&mut [0]).is_ok());
    far.set_read_timeout(Some(Duration::from_secs(300))).unwrap();
    (process, near, far)
}

#[test]
fn datagrams_arrive_whole_and_in_order() {
    let bench = Bench::new();
    let (process, near, far) = tunnel(
        &bench,
        "udp --unpaced --json channel.snr_db=15 channel.doppler_hz=200 feedback.loss=0.2 source.max_delay_s=100",
    );
    let mut buffer = vec![0; 1 << 16];
    for round in 0..20 {
        let lengths = [1316, 0, 65_507, 2 + round, 9000];
        lengths.iter().for_each(|&length| _ = near.send(&noise(length)).unwrap());
        for expected in lengths {
            let length = std::iter::repeat_with(|| far.recv(&mut buffer).unwrap()).find(|&length| length != 1).unwrap();
            assert!(buffer[..length] == noise(expected));
        }
    }
    process.signal("INT");
    let summary = process.summary();
    assert!(
        number(&summary, "frame_errors") > 0.0 && number(&summary, "datagrams_in") == number(&summary, "datagrams_out"),
        "{summary}"
    );
}

#[test]
fn ctrl_c_drains_the_queue_of_datagrams() {
    let bench = Bench::new();
    let (process, near, _far) = tunnel(&bench, "udp --json link.sample_rate=2M source.max_delay_s=100");
    (0..3).for_each(|_| _ = near.send(&noise(60_000)).unwrap());
    process.signal("INT");
    let summary = process.summary();
    let bytes = number(&summary, "goodput_bit_s") * number(&summary, "signal_s") / 8.0;
    // The rest of the datagrams are the single bytes that found the link open.
    assert_eq!(bytes.round(), 180_000.0 + number(&summary, "datagrams_in") - 3.0, "{summary}");
}

#[test]
fn a_full_queue_drops_and_counts() {
    let bench = Bench::new();
    // Without acknowledgements the first large datagram stays queued.
    let (process, near, far) =
        tunnel(&bench, "udp --unpaced --json feedback.loss=1 source.queue_bytes=70k source.max_delay_s=1000");
    [60_000, 60_000, 5].iter().for_each(|&length| _ = near.send(&noise(length)).unwrap());
    let lengths = std::iter::repeat_with(|| far.recv(&mut vec![0; 1 << 16]).unwrap()).filter(|&length| length != 1);
    assert_eq!(lengths.take(2).collect::<Vec<_>>(), [60_000, 5]);
    process.signal("INT");
    assert_eq!(number(&process.summary(), "datagrams_dropped"), 1.0);
}

#[test]
fn only_sound_new_reports_from_the_peer_are_taken() {
    let bench = Bench::new();
    let [peer, stranger] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    // Both ends in one process, with this test as the network between them.
    let looped = bench.stdout("show loopback").replace("estimator.csi ->", "estimator.csi -> out.csi\", \"in.csi ->");
    bench.write("split.toml", looped + "[out]\ntype='feedback_sender'\n[in]\ntype='feedback_receiver'");
    let (port, here) = (free_port(), peer.local_addr().unwrap());
    let process = bench.start(&format!(
        "run split.toml --json --log log link.sample_rate=200k out.bind=0 out.peer={here} in.bind={port} in.peer={here}"
    ));
    let [first, second] = [(); 2].map(|()| {
        let mut buffer = vec![0; 2000];
        let length = peer.recv(&mut buffer).unwrap();
        buffer[..length].to_vec()
    });
    let mut damaged = second.clone();
    damaged[30] ^= 1;
    stranger.send_to(&second, ("127.0.0.1", port)).unwrap();
    for datagram in [&damaged[..], b"", include_bytes!("../data/v1/csi.datagram"), &second, &second, &first] {
        peer.send_to(datagram, ("127.0.0.1", port)).unwrap();
    }
    wait_until(|| bench.text("log").contains("\"reports_old\":1"));
    process.signal("INT");
    let summary = process.summary();
    let outcomes = ["accepted", "foreign", "malformed", "duplicated", "old"]
        .map(|outcome| number(&summary, &format!("reports_{outcome}")));
    assert_eq!(outcomes, [1.0, 2.0, 2.0, 1.0, 1.0]);
}

#[test]
fn ten_megabytes_stream_through_the_link_as_they_come() {
    let (bench, bytes) = (Bench::new(), noise(10_000_000));
    let mut command = bench.command("run file --unpaced source.path=- sink.path=- channel.snr_db=15");
    let mut child = command.stdin(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let (mut input, mut output) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    // The first bytes come out before any more go in.
    let mut heard = vec![0; 100];
    input.write_all(&bytes[..100]).unwrap();
    std::io::Read::read_exact(&mut output, &mut heard).unwrap();
    std::thread::scope(|scope| {
        let rest = &bytes[100..];
        scope.spawn(move || input.write_all(rest).unwrap());
        std::io::Read::read_to_end(&mut output, &mut heard).unwrap();
    });
    assert!(child.wait().unwrap().success() && heard == bytes);
    bench.write("in", noise(100_000));
    bench.fails(
        1,
        "run file --unpaced --frames 50 source.path=in sink.path=- channel.snr_db=-20",
        &["the stream has broken off"],
    );
}
