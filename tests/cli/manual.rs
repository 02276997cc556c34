//! Every radio command in the manual and the help, as it is typed, through the attenuator that the manual prescribes.

use crate::air::Clock;
use crate::radios::*;
use crate::*;

/// The manual's name for each board, the virtual one's, and the settings that pick it.
const BOARDS: [(&str, &str, &str); 7] = [
    ("B210", "B210", "usrp"),
    ("X310", "X310", "usrp"),
    ("N310", "n310", "usrp"),
    ("LimeSDR", "LimeSDR", "usrp tx.args=driver=lime rx.args=driver=lime"),
    ("bladeRF", "bladeRF", "usrp tx.args=driver=bladerf rx.args=driver=bladerf"),
    ("PlutoSDR", "Pluto", "hackrf tx.args=driver=plutosdr rx.args=driver=plutosdr link.sample_rate=2.5M"),
    ("HackRF", "B200", "hackrf"),
];

/// The attenuator and the transmit gain in a board's row.
fn prescribed(board: &str) -> (u32, u32) {
    let rows =
        include_str!("../../docs/radios.md").lines().filter_map(|line| line.strip_prefix(&format!("| {board} | ")));
    let numbers = |row: &str| row.split(" | ").map_while(|cell| cell.parse().ok()).collect::<Vec<u32>>();
    rows.map(numbers).find_map(|numbers| Some((*numbers.first()?, *numbers.get(1)?))).unwrap()
}

fn commands() -> Vec<String> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut pages: Vec<PathBuf> =
        std::fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path()).collect();
    pages.retain(|page| page.extension().is_some_and(|ending| ending == "md"));
    let pages = pages.into_iter().chain([root.join("README.md")]).map(|page| std::fs::read_to_string(page).unwrap());
    let text =
        pages.chain(["run", "sweep"].map(|verb| Bench::new().stdout(&format!("{verb} --help")))).collect::<String>();
    let lines = text.lines().filter_map(|line| line.trim().strip_prefix("gcmb ")?.split(" #").next());
    let is_on_radios =
        |line: &&str| line.split(' ').nth(1).is_some_and(|name| name.starts_with("usrp") || name.starts_with("hackrf"));
    lines
        .filter(|line| line.starts_with("run") || line.starts_with("sweep"))
        .filter(is_on_radios)
        .map(String::from)
        .collect()
}

fn bench_for(line: &str) -> Bench {
    let board = if line.contains("hackrf") {
        "HackRF"
    } else if line.contains("lime") {
        "LimeSDR"
    } else {
        "B210"
    };
    let more = match () {
        _ if line.contains("rtlsdr") || line.contains("sdrplay") => "AIR_TX_RATE=8e6",
        _ if line.contains("hackrf-array") => "HACKRF_ARRAY=1 AIR_SECOND_PPM=-10",
        _ if line.contains("duplex") => "AIR_BACK_HZ=2.47e9",
        _ => "",
    };
    let (loss_db, ppm) = (prescribed(board).0, if board == "HackRF" { 30 } else { 3 });
    hackrfs(&format!(
        "BOARDS=B210:1,B210:2,LimeSDR:3,LimeSDR:4,RTL:5,RSP1A:6 AIR_LOSS_DB={loss_db} AIR_PPM={ppm} {more}"
    ))
}

/// What is added only ends the run, and lets a busy computer take its time.
fn start(bench: &Bench, line: &str, added: &str) -> Process {
    let name = line.split(' ').nth(1).unwrap();
    let transmitter = if name.ends_with("-rx") { "" } else { "tx.timeout_s=300" };
    let receiver = if name.ends_with("-tx") { "" } else { "rx.timeout_s=300 rx.backlog_ms=1e9" };
    let (mut command, more) = (bench.command(""), bench.command(&format!("--json {transmitter} {receiver} {added}")));
    Process(Some(command.args(line.split_whitespace()).args(more.get_args()).spawn().unwrap()))
}

#[track_caller]
fn assert_works(line: &str, summary: &Value) {
    let is_whole = number(summary, "frames_received") >= 50.0 && bad_frames(summary) == 0.0;
    assert!(is_whole && number(summary, "snr_db") > 27.0, "{line}: {summary}");
}

#[test]
fn each_board_works_at_the_gain_that_the_manual_gives() {
    for (board, product, settings) in BOARDS {
        let (loss_db, gain_db) = prescribed(board);
        let bench = hackrfs(&format!("BOARDS={product}:usb:1,{product}:usb:2 AIR_LOSS_DB={loss_db}"));
        let summary = bench
            .start(&format!("run {settings} --frames 100 {} tx.gains={gain_db}", crate::boards::PATIENT))
            .summary();
        assert_works(board, &summary);
        assert!(summary["diagnosis"].is_null(), "{summary}");
    }
}

#[test]
fn every_radio_command_gives_a_working_link() {
    let commands = commands();
    assert!(commands.len() >= 14, "{commands:?}");
    let mut lines = commands.iter().map(String::as_str);
    while let Some(line) = lines.next() {
        let (bench, name) = (bench_for(line), line.split(' ').nth(1).unwrap());
        if line.starts_with("sweep") {
            let rows = start(&bench, line, "--frames 100").summary();
            let by_snr = |a: &&Value, b: &&Value| number(a, "snr_db").total_cmp(&number(b, "snr_db"));
            assert_works(line, rows.as_array().unwrap().iter().max_by(by_snr).unwrap());
        } else if !name.contains('-') || name.ends_with("array") {
            assert_works(line, &start(&bench, line, "--frames 100").summary());
        } else if name.ends_with("duplex") {
            let clock = Clock::holding(&bench, 100_000);
            let _other = start(&bench, line, "");
            clock.wait_until_held();
            assert_works(line, &start(&bench, lines.next().unwrap(), "--frames 1000").summary());
        } else {
            let other = lines.next().unwrap();
            on_two_computers(&bench, if name.ends_with("-tx") { [line, other] } else { [other, line] });
        }
    }
}

#[test]
fn the_script_for_practice_sets_up_the_boards_of_each_flowgraph() {
    let (script, bench) = (concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/virtual-radios"), Bench::new());
    for (flowgraph, board) in [("hackrf-array", "HackRF"), ("hackrf", "HackRF"), ("usrp", "B210")] {
        let line = format!("run {flowgraph} --frames 100 {} tx.gains={}", crate::boards::PATIENT, prescribed(board).1);
        let (gcmb, mut command) = (bench.command(&line), Command::new(script));
        command.arg(gcmb.get_program()).args(gcmb.get_args()).env("GCMB_AIR_REAL_TIME", "0");
        assert_works(&line, &Process(Some(command.stdout(Stdio::piped()).spawn().unwrap())).summary());
    }
}

fn on_two_computers(bench: &Bench, [tx, rx]: [&str; 2]) {
    // The manual's addresses stand for the user's own.
    let (near, far) = (free_port(), free_port());
    let [to_rx, to_tx] =
        [(near, far), (far, near)].map(|(own, peer)| format!("reports.bind={own} reports.peer={peer}"));
    if tx.contains("in.bin") {
        bench.write("in.bin", noise(300_000));
        let receiver = start(bench, rx, &to_tx);
        start(bench, tx, &format!("{to_rx} source.timeout_s=1000")).summary();
        receiver.summary();
        assert!(bench.read("out.bin") == noise(300_000));
    } else {
        let clock = Clock::holding(bench, 100_000);
        let _transmitter = start(bench, tx, &to_rx);
        clock.wait_until_held();
        assert_works(rx, &start(bench, rx, &format!("{to_tx} --frames 300")).summary());
    }
}
