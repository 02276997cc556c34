//! Two-way links through the emulator: feedback on the air, files, datagrams and IP.

use std::io::Write;

use crate::*;

pub fn links(summary: &Value) -> [&Value; 2] {
    [&summary["links"][0], &summary["links"][1]]
}

#[test]
fn both_loops_close_over_the_air_for_little_of_it() {
    let bench = Bench::new();
    let line = "duplex --frames 3000 back.constellation=qam64 back_channel.snr_db=30";
    let [one, two] = [1, 3].map(|threads| bench.run(&format!("{line} --threads {threads}")));
    assert_eq!(links(&one).map(counts), links(&two).map(counts));
    assert_eq!(links(&one).map(|link| link["constellation"].as_str().unwrap()), ["qam16", "qam64"]);
    for link in links(&one) {
        assert_eq!(counts(link)[..3], [3000.0, 3000.0, 0.0]);
        assert!(number(link, "closed_loop_share") > 0.99 && number(link, "beam_match") > 0.95, "{link}");
        assert!((0.001..0.03).contains(&number(link, "feedback_air_share")), "{link}");
    }
    // The emulator has the same name in `loopback`, and so the same channel.
    let one_way = |snr_db: f64| number(&bench.run(&format!("--frames 3000 channel.snr_db={snr_db}")), "ber");
    assert!((one_way(25.5)..one_way(24.5)).contains(&number(&one, "ber")), "{one}");
}

#[test]
fn reports_come_more_often_on_a_faster_channel_and_are_finer_on_a_better_one() {
    let bench = Bench::new();
    let share = |settings: &str| {
        number(links(&bench.run(&format!("duplex --frames 1000 {settings}")))[1], "feedback_air_share")
    };
    let [weak, usual, fast] = ["channel.snr_db=5", "", "channel.doppler_hz=100"].map(share);
    assert!(weak < 0.8 * usual && 2.0 * usual < fast && fast < 0.2, "{weak} {usual} {fast}");
}

#[test]
fn feedback_arrives_where_the_payload_is_lost() {
    let summary = Bench::new().run("duplex --frames 1500 back_channel.snr_db=3 back.constellation=qam64 back.fec=5/6");
    let [out, back] = links(&summary);
    assert_eq!(number(back, "frame_errors"), number(back, "frames_received"));
    let damaged = back["counters"]["feedback_damaged"].as_f64().unwrap_or(0.0);
    assert!(
        damaged <= 0.02 * number(back, "feedback_received") && number(out, "closed_loop_share") > 0.95,
        "{summary}"
    );
}

#[test]
fn a_direction_that_has_no_way_back_runs_open_loop_and_says_why() {
    let summary = Bench::new().run("duplex --frames 300 back_channel.snr_db=-20");
    let [out, back] = links(&summary);
    assert_eq!([counts(out)[1], number(out, "closed_loop_share"), counts(back)[2]], [300.0, 0.0, 300.0]);
    assert!(out["diagnosis"].as_str().unwrap().contains("each station hears the other"), "{out}");
}

#[test]
fn a_station_takes_none_of_its_own_frames() {
    let bench = Bench::new();
    let faint = bench.run("duplex --frames 300 channel.leak_db=-35 back_channel.leak_db=-35 link.fec=ldpc-1/2");
    assert!(links(&faint).iter().all(|link| counts(link)[1..4] == [300.0, 0.0, 0.0]), "{faint}");
    let loud = bench.run("duplex --frames 300 channel.leak_db=15");
    assert!(number(&loud, "own_frames_ignored") > 290.0 && number(&loud, "frames_received") == 0.0, "{loud}");
    assert!(loud["diagnosis"].as_str().unwrap().contains("hears its own transmitter"), "{loud}");
    bench.fails(2, "check channel.leak_db=0", &["leak_db needs an edge"]);
}

#[test]
fn files_cross_both_ways_at_once() {
    let bench = Bench::new();
    bench.write("long", noise(2_000_000));
    bench.write("short", noise(70_000));
    let files = |way: &str, name: &str| {
        format!(
            "{way}source.type=file_source {way}source.path={name} {way}sink.type=file_sink {way}sink.path={name}.out"
        )
    };
    let hard = "link.rate=auto channel.snr_db=12 channel.doppler_hz=100 back_channel.snr_db=8 feedback.loss=0.2";
    let summary = bench.run(&format!("duplex {hard} {} {}", files("", "long"), files("back_", "short")));
    assert!(bench.read("long.out") == noise(2_000_000) && bench.read("short.out") == noise(70_000));
    assert!(number(&summary, "segments_repeated") > 0.0, "{summary}");
    // The test pattern on the way back ends with the file.
    bench.run(&format!("duplex link.rate=auto {}", files("", "short")));
}

#[test]
fn datagrams_cross_a_station_in_order() {
    let bench = Bench::new();
    let line =
        "duplex --unpaced --json link.rate=auto source.type=udp_source sink.type=udp_sink source.max_delay_s=100";
    let (process, near, far) =
        transfers::tunnel(&bench, &format!("{line} --log log channel.snr_db=12 channel.doppler_hz=200"));
    let mut buffer = vec![0; 1 << 16];
    for round in 0..20 {
        let lengths = [2 + round, 40, 40_000, 1316];
        lengths.iter().for_each(|&length| _ = near.send(&noise(length)).unwrap());
        for expected in lengths {
            let length = std::iter::repeat_with(|| far.recv(&mut buffer).unwrap()).find(|&length| length != 1).unwrap();
            assert!(buffer[..length] == noise(expected));
        }
    }
    // The frames that drain the queue at the end get no answer and go open-loop, so the run must be long beside them.
    wait_for_line(&bench, "log", |line| number(line, "frames_sent") > 5000.0);
    process.signal("INT");
    assert!(number(&process.summary(), "closed_loop_share") > 0.9);
}

#[test]
fn a_station_that_cannot_work_is_refused_with_the_cure() {
    let bench = Bench::new();
    for (line, words) in [
        ("usrp-duplex tx.frequency_hz=2.4G rx.frequency_hz=2.405G", "at least 6.25 MHz apart"),
        ("usrp-duplex link.frequency_hz=2.4G", "set tx.frequency_hz and rx.frequency_hz"),
        ("duplex back.fft_size=128", "need the same antennas"),
        ("duplex channel.draw_frames=1", "draw_frames is for one-way links"),
        ("duplex feedback.when=always feedback.bits=exact", "does not fit"),
        ("duplex source.type=tun_source", "needs a tun_sink"),
        ("ip source.address=10.77.0.1/24", "without a prefix"),
        ("ip source.peer=10.77.0.1", "each station needs its own"),
        ("ip source.interface=a/b", "interface must have"),
    ] {
        bench.fails(2, &format!("check {line}"), &[words]);
    }
    bench.fails(2, "run ip source.namespace=./none", &["cannot open the namespace"]);
}

/// A network namespace that lasts as long as this does, with nothing in it but what the test adds.
pub struct Namespace(Process);

impl Namespace {
    /// `None`, which is said, where this user or system cannot make one with an interface in it.
    pub fn new() -> Option<Self> {
        let trial = Command::new("unshare").args(["--net", "ip", "tuntap", "add", "trial", "mode", "tun"]).output();
        if !trial.is_ok_and(|trial| trial.status.success()) {
            // Past the test harness, which hides what a passing test prints.
            std::io::stderr()
                .write_all(b"SKIPPED a test of IP: making a network namespace with a TUN interface takes root\n")
                .unwrap();
            return None;
        }
        let holder = Command::new("unshare").args(["--net", "cat"]).stdin(Stdio::piped()).spawn().unwrap();
        let namespace = Self(Process(Some(holder)));
        wait_until(|| {
            std::fs::read_link(namespace.path()).unwrap() != std::fs::read_link("/proc/self/ns/net").unwrap()
        });
        Some(namespace)
    }

    pub fn path(&self) -> String {
        format!("/proc/{}/ns/net", self.0.0.as_ref().unwrap().id())
    }

    fn command(&self, words: &[&str]) -> Command {
        let mut command = Command::new("nsenter");
        command.arg(format!("--net={}", self.path())).args(words).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn reaches(&self, address: &str) -> bool {
        self.command(&["ping", "-c1", "-W1", address]).output().unwrap().status.success()
    }

    /// Sends so many, a few at a time, and asserts that each is answered once. A busy machine only makes it wait.
    pub fn pings(&self, address: &str, count: usize) {
        const SCRIPT: &str = "import socket, sys
link = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
link.settimeout(300)
for first in range(0, int(sys.argv[2]), 10):
    for number in range(first, first + 10):
        link.sendto(b'\\x08\\0' + (0xF7FF - number).to_bytes(2, 'big') + number.to_bytes(4, 'big') + bytes(56), (sys.argv[1], 0))
    replies = (packet[24:28] for packet in iter(lambda: link.recv(200), None) if packet[20] == 0 and not any(packet[28:]))
    assert [int.from_bytes(next(replies), 'big') for _ in range(10)] == list(range(first, first + 10))";
        Process(Some(self.command(&["python3", "-c", SCRIPT, address, &count.to_string()]).spawn().unwrap())).end(0);
    }

    /// Sends so many bytes by TCP to the `other`, which has this `address`, and asserts that they arrive.
    pub fn transfers(&self, other: &Self, address: &str, length: usize) {
        const LISTEN: &str = "import socket, sys
server = socket.create_server((sys.argv[1], 5001))
open(sys.argv[2], 'wb').write(b'ready')
open(sys.argv[3], 'wb').write(server.accept()[0].makefile('rb').read())";
        const SEND: &str = "import socket, sys
socket.create_connection((sys.argv[1], 5001)).sendall(open(sys.argv[2], 'rb').read())";
        let bench = Bench::new();
        bench.write("in", noise(length));
        let start = |within: &Self, words: &[&str]| {
            Process(Some(within.command(words).current_dir(bench.path("")).spawn().unwrap()))
        };
        let listener = start(other, &["python3", "-c", LISTEN, address, "ready", "out"]);
        wait_until(|| bench.path("ready").exists());
        start(self, &["python3", "-c", SEND, address, "in"]).end(0);
        listener.end(0);
        assert!(bench.read("out") == noise(length));
    }
}

#[test]
fn pings_and_tcp_cross_between_two_namespaces() {
    let Some((a, b)) = Namespace::new().and_then(|a| Some((a, Namespace::new()?))) else { return };
    let bench = Bench::new();
    let places = format!("source.namespace={} back_source.namespace={}", a.path(), b.path());
    let process = bench.start(&format!("run ip --unpaced --json channel.snr_db=20 back_channel.snr_db=20 {places}"));
    wait_until(|| a.reaches("10.77.0.2"));
    a.pings("10.77.0.2", 1000);
    a.transfers(&b, "10.77.0.2", 50_000_000);
    process.signal("INT");
    let summary = process.summary();
    assert!(links(&summary).iter().all(|link| number(link, "packets_lost") == 0.0), "{summary}");
    assert!(number(&summary, "segments_repeated") > 0.0, "{summary}");
}

#[test]
fn without_the_right_to_make_an_interface_it_says_how_to_get_it() {
    // Root gives the right up. Any other user never had it.
    let run = [env!("CARGO_BIN_EXE_gcmb"), "run", "ip", "--frames", "1"];
    let is_root = Command::new("id").arg("-u").output().unwrap().stdout == b"0\n";
    let words = if is_root {
        [&["unshare", "--net", "setpriv", "--bounding-set=-net_admin"][..], &run].concat()
    } else {
        run.into()
    };
    if is_root && Namespace::new().is_none() {
        return;
    }
    let output = Command::new(words[0]).args(&words[1..]).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    let says = |words: &str| output.status.code() == Some(1) && message.contains(words);
    assert!(
        says("setcap cap_net_admin+ep") || (!Path::new("/dev/net/tun").exists() && says("modprobe tun")),
        "{message}"
    );
}

#[test]
fn how_the_way_back_picks_its_rate_does_not_slow_the_way_there() {
    let link = "duplex --frames 600 link.rate=auto link.scheme=gc channel.doppler_hz=30";
    let [beside_fixed, beside_auto] =
        ["fixed", "auto"].map(|rate| number(&Bench::new().run(&format!("{link} back.rate={rate}")), "goodput_bit_s"));
    assert!(beside_fixed > 0.95 * beside_auto, "{beside_fixed} {beside_auto}");
}

#[test]
fn the_fragments_of_a_large_datagram_cross_an_idle_link() {
    let Some([near, far]) = Namespace::new().and_then(|a| Some([a, Namespace::new()?])) else { return };
    let bench = Bench::new();
    let line = format!(
        "run ip --json link.sample_rate=1M source.namespace={} back_source.namespace={} source.max_delay_s=100 back_source.max_delay_s=100",
        near.path(),
        far.path()
    );
    let link = bench.start(&line);
    wait_until(|| near.reaches("10.77.0.2"));
    Process(Some(near.command(&["ping", "-c1", "-W30", "-s60000", "10.77.0.2"]).spawn().unwrap())).end(0);
    link.signal("INT");
    assert!(links(&link.summary()).iter().all(|link| number(link, "packets_dropped") == 0.0));
}
