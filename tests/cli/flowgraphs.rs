use crate::*;

const BUILT_IN: [&str; 16] = [
    "duplex",
    "ip",
    "usrp-duplex",
    "loopback",
    "usrp",
    "hackrf",
    "usrp-tx",
    "usrp-rx",
    "hackrf-tx",
    "hackrf-rx",
    "record",
    "replay",
    "file",
    "udp",
    "transmit",
    "pipe",
];

#[test]
fn every_built_in_is_listed_shown_and_checked() {
    let bench = Bench::new();
    let list = bench.stdout("list");
    for name in BUILT_IN {
        let resolved = bench.stdout(&format!("check {name}"));
        bench.write("shown.toml", bench.stdout(&format!("show {name}")));
        bench.write("resolved.toml", &resolved);
        assert!(list.contains(&format!("  {name} ")));
        assert_eq!(
            [bench.stdout("check shown.toml"), bench.stdout("check resolved.toml")],
            [resolved.clone(), resolved]
        );
    }
    assert!(bench.stdout("completions bash").contains("--unpaced"));
}

#[test]
fn a_wrong_graph_is_refused_with_its_line_and_cause() {
    let bench = Bench::new();
    let good = bench.stdout("show loopback");
    // What is replaced, by what, on which line the fault then is, and words of the message.
    let cases = [
        ("\"qam_mapper\"", "\"qam_maper\"", "qam_maper", "did you mean \"qam_mapper\""),
        ("snr_db", "snr_dB", "snr_dB", "did you mean \"snr_db\""),
        ("\"tdl-a\"", "\"tld-a\"", "tld-a", "did you mean \"tdl-a\""),
        ("[feedback]", "[feedbak]", "[feedbak]", "did you mean [feedback]"),
        ("-> encoder ->", "->", "source ->", "mapper.out sends symbols, but precoder.in takes codewords"),
        ("estimator.csi ->", "estimator.cs ->", "estimator.cs ", "did you mean \"csi\""),
        ("\"fec_decoder -> sink\",", "", "[sink]", "sink.in is dangling"),
        ("ofdm_tx -> channel", "channel -> channel", "channel -> channel", "cycle that is not feedback"),
        ("fec_decoder -> sink", "fec_decoder -> ber", "\"fec_decoder -> ber", "already has an edge"),
        ("20e6", "\"2,45G\"", "2,45G", "ambiguous"),
        ("20e6", "2,45", "2,45", "ambiguous"),
        ("20e6", "20M", "20M", "sample_rate = \"20M\""),
        ("doppler_hz = 5", "doppler_hz = 3e5", "3e5", "1 % of the sample rate"),
        ("antennas = 2", "antennas = 5", "antennas", "2, 3, 4, 6"),
        ("version = 1", "version = 2", "version", "version \"2\""),
    ];
    for (old, new, marker, cause) in cases {
        let text = good.replacen(old, new, 1);
        let line = text.lines().position(|line| line.contains(marker)).unwrap() + 1;
        bench.write("bad.toml", text);
        for command in ["check bad.toml", "run bad.toml --frames 1"] {
            bench.fails(2, command, &[&format!("bad.toml, line {line}:"), cause]);
        }
    }
}

#[test]
fn bad_flags_and_limits_are_refused() {
    let bench = Bench::new();
    bench.write("huge.toml", vec![b'#'; 2 << 20]);
    bench.write("deep.toml", format!("edges = {}", "[".repeat(100_000)));
    bench.write("many.toml", (0..300).map(|k| format!("[b{k}]\ntype='gain'\n")).collect::<String>());
    for (line, cause) in [
        ("run lopback", "did you mean \"loopback\""),
        ("run missing.toml", "cannot read missing.toml"),
        ("run huge.toml", "limit of 1 MiB"),
        ("run deep.toml", "line 1"),
        ("run many.toml", "limit is 256"),
        ("run chanel.snr_db=3", "did you mean \"channel\""),
        ("run channel.snr_db=nan", "not a number"),
        ("run link.constellation=hex16", "choose qam4, qam16, qam64, qam256"),
        ("run link.fft_size=100", "64, 128, 256, 512 or 1024"),
        ("run link.frame_symbols=7000", "from 12 to 6553"),
        ("run feedback.delay_frames=1", "2 to 10000"),
        ("run channel.model=trace", "needs a trace"),
        ("run --set snr", "TABLE.KEY=VALUE"),
        ("run --frames 0", "--frames"),
        ("run --frames 1 --seconds 1", "cannot be used with"),
        ("run file", "source.path is not set"),
        ("check usrp link.csi=perfect", "only in emulation"),
        ("check usrp tx.args=uhd,b200", "name=value"),
        ("run link.scheme=\u{1b}[31m", "\\u{1b}[31m"),
    ] {
        bench.fails(2, line, &[cause]);
    }
}

#[test]
fn files_and_values_as_people_write_them_read_the_same() {
    let bench = Bench::new();
    let (clean, expected) = (bench.stdout("show loopback"), bench.stdout("check loopback"));
    let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let shouted = clean
        .replace("\"gcmb\"", "\"GCMB\"")
        .replace("\"qam16\"", "\"16-QAM\"")
        .replace("\"tdl-a\"", "\"TDL_A\"")
        .replace("20e6", "\"20 MS/s\"")
        .replace("\"9,7\"", "[9, 7]")
        .replace("\"ofdm_tx\"", "\"OFDM_TX\"");
    let utf16 = |order: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let latin1 = [b"# 50 \xb5s\n", clean.as_bytes()].concat();
    for contents in
        [windows.clone().into_bytes(), shouted.into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), latin1]
    {
        bench.write("mine.toml", contents);
        assert_eq!(bench.stdout("check mine.toml"), expected);
    }
    let typed = bench.stdout("check link.constellation=QPSK channel.carrier_hz=2450MHz channel.snr_db=-3dB link.fec=\"1/2\" feedback.loss=20%");
    assert_eq!(typed, bench.stdout("check link.constellation=qam4 channel.snr_db=-3 link.fec=1/2 feedback.loss=0.2"));
}

/// A .npy file of `entry(index)`.
pub fn npy(descr: &str, fortran: bool, shape: [usize; 4], entry: impl Fn([usize; 4]) -> (f32, f32)) -> Vec<u8> {
    let [a, b, c, d] = shape;
    let header = format!(
        "{:<117}\n",
        format!(
            "{{'descr': '{descr}', 'fortran_order': {}, 'shape': ({a}, {b}, {c}, {d}), }}",
            if fortran { "True" } else { "False" }
        )
    );
    let mut bytes = [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes()].concat();
    for k in 0..a.saturating_mul(b * c * d).min(100_000) {
        let (re, im) = entry(if fortran {
            [k % a, k / a % b, k / a / b % c, k / a / b / c]
        } else {
            [k / d / c / b, k / d / c % b, k / d % c, k % d]
        });
        for part in [re, im] {
            let mut part = if descr.ends_with("16") {
                f64::from(part).to_le_bytes().to_vec()
            } else {
                part.to_le_bytes().to_vec()
            };
            if descr.starts_with('>') {
                part.reverse();
            }
            bytes.extend(part);
        }
    }
    bytes
}

#[test]
fn traces_read_the_same_in_every_layout_and_beside_their_flowgraph() {
    let bench = Bench::new();
    std::fs::create_dir(bench.path("lab")).unwrap();
    bench.write(
        "lab/trace.toml",
        bench.stdout("show loopback").replace("model = \"tdl-a\"", "model = \"trace\"\ntrace = \"h.npy\""),
    );
    let entry = |[time, carrier, rx, tx]: [usize; 4]| {
        (0.01 * time as f32 + 0.03 * (carrier * (rx + 1)) as f32 + (rx * tx + tx) as f32).sin_cos()
    };
    let results = [("<c8", false), (">c8", true), ("<c16", true), (">c16", false)].map(|(descr, fortran)| {
        bench.write("lab/h.npy", npy(descr, fortran, [5, 114, 3, 2], entry));
        let simulated = bench.json("ber --channel lab/h.npy --snr 12 --min-errors 50");
        (counts(&bench.run("lab/trace.toml --frames 30 channel.snr_db=15")), simulated[0]["bit_errors"].clone())
    });
    assert!(results.iter().all(|result| *result == results[0]) && results[0].0[1] == 30.0, "{results:?}");

    for (contents, cause) in [
        (npy("<f8", false, [5, 4, 2, 2], entry), "complex64 or complex128"),
        (npy("<c8", false, [5, 4, 1, 2], entry), "1 receive and 2 transmit"),
        (npy("<c8", false, [1 << 60, 64, 2, 2], entry), "too large"),
        (npy("<c8", false, [5, 4, 2, 2], entry)[..300].to_vec(), "only 300 bytes"),
        (npy("<c8", false, [5, 4, 2, 2], |_| (f32::NAN, 0.0)), "not a finite number"),
        (npy("<c8", false, [5, 4, 2, 2], |_| (0.0, 0.0)), "all zero"),
        (b"\x93NUMPY\x02\x00\xff\xff\xff\xff".to_vec(), "header"),
        (b"PK".to_vec(), "not a .npy file"),
    ] {
        bench.write("lab/h.npy", contents);
        bench.fails(2, "check lab/trace.toml", &["h.npy", cause]);
    }
}

#[cfg(not(feature = "soapy"))]
#[test]
fn without_radios_the_message_says_what_to_install() {
    for line in ["run usrp", "run hackrf-rx link.frequency_hz=915M", "probe driver=hackrf"] {
        Bench::new().fails(2, line, &["libsoapysdr-dev", "--features soapy"]);
    }
}

#[test]
fn an_error_in_the_format_is_headed_with_a_key_that_has_a_part_in_it() {
    let line = "check loopback link.layout=subbands link.tx_antennas=4 link.fft_size=128";
    Bench::new().fails(2, line, &["error: link.tx_antennas=4: "]);
    Bench::new().fails(
        2,
        "check loopback link.cyclic_prefix=40 link.frame_symbols=30",
        &["error: link.cyclic_prefix=40: "],
    );
}

#[test]
fn list_shows_one_thing_by_any_of_its_names() {
    let bench = Bench::new();
    for (name, words) in [
        ("hackrf-array", "gcmb show hackrf-array"),
        ("channel_emulator", "doppler_hz"),
        ("channel.snr_db", "In channel_emulator:\n  snr_db"),
        ("link.fec", "ldpc-3/4"),
        ("timeout_s", "In soapy_sink"),
    ] {
        let text = bench.stdout(&format!("list -- {name}"));
        assert!(text.contains(words) && !text.contains("qam_mapper"), "{text}");
    }
    let typo = bench.start("list chanel_emulator").end(2).1;
    assert!(typo.contains("channel_emulator") && typo.len() < 200, "{typo}");
    bench.stdout("manual-pages .");
    assert!(bench.text("gcmb.1").contains("scan") && bench.text("gcmb-run.1").contains("unpaced"));
}

#[test]
fn an_error_about_a_missing_path_names_the_setting() {
    let bench = Bench::new();
    bench.write("in", "text");
    for (line, setting) in [
        ("file source.path=nope sink.path=out", "source.path=nope"),
        ("file source.path=in sink.path=no/out", "sink.path=no/out"),
        ("replay player.path=nope", "player.path=nope"),
        ("record --frames 1 recorder.path=no/take", "recorder.path=no/take"),
    ] {
        bench.fails(2, &format!("run {line}"), &[setting]);
    }
}
