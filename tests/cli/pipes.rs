//! Other programs between the transmitter and the receiver.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{Command, Stdio};

use gcmb_blocks::Random;
use serde_json::Value;

use crate::{Bench, Process, counts, number};

const LOOP: &str = "run pipe recorder.path=tx player.path=rx --unpaced --json";
const FRAME_BYTES: usize = 4800 * 16;

fn with_pipes() -> Bench {
    let bench = Bench::new();
    assert!(Command::new("mkfifo").args([bench.path("tx"), bench.path("rx")]).status().unwrap().success());
    bench
}

/// Mixes the two antennas, in whole blocks of 1,000 samples. It keeps back what does not fill one.
///
/// It adds noise, as all beams are equally good against the transmitter's own rounding errors.
fn mix(mut from: impl Read, to: &mut impl Write) {
    let (mut block, mut random) = (vec![[0f32; 4]; 1000], Random::new(1));
    while from.read_exact(bytemuck::cast_slice_mut(&mut block)).is_ok() {
        for [a, b, c, d] in &mut block {
            (*a, *b, *c, *d) = (0.7 * *a - 0.4 * *d, 0.7 * *b + 0.4 * *c, 0.3 * *a + 0.6 * *c, 0.3 * *b + 0.6 * *d);
        }
        block.as_flattened_mut().iter_mut().for_each(|part| *part += 1e-3 * random.gaussian().re);
        to.write_all(bytemuck::cast_slice(&block)).unwrap();
    }
}

#[track_caller]
fn check_closed_loop(summary: &Value, frames: f64) {
    assert_eq!(counts(summary)[..4], [frames, frames, 0.0, 0.0], "{summary}");
    assert!(number(summary, "closed_loop_share") > 0.5 && number(summary, "beam_match") > 0.99, "{summary}");
}

#[test]
fn a_program_between_named_pipes_closes_the_loop_and_frames_end_the_run() {
    for (settings, closes) in [("", true), ("link.rate=auto", true), ("", false)] {
        let bench = with_pipes();
        let link = bench.start(&format!("{LOOP} --frames 400 {settings}"));
        let mut back = File::create(bench.path("rx")).unwrap();
        mix(File::open(bench.path("tx")).unwrap(), &mut back);
        let kept_open = (!closes).then_some(back);
        check_closed_loop(&link.summary(), 400.0);
        drop(kept_open);
    }
}

#[test]
fn the_loop_may_go_through_standard_output_and_input() {
    let bench = Bench::new();
    let mut child = bench.command("run pipe --frames 400 --unpaced --json").stdin(Stdio::piped()).spawn().unwrap();
    mix(child.stdout.take().unwrap(), &mut child.stdin.take().unwrap());
    let notes = Process(Some(child)).end(0).1;
    check_closed_loop(&serde_json::from_str(notes.lines().last().unwrap()).unwrap(), 400.0);
}

#[test]
fn standard_output_gets_the_very_samples_of_a_recording() {
    for settings in ["", "recorder.format=ci8 recorder.oversampling=3"] {
        let (bench, line) = (Bench::new(), format!("run record --frames 20 --unpaced {settings}"));
        bench.stdout(&format!("{line} recorder.path=stored"));
        let piped = bench.command(&format!("{line} recorder.path=-")).output().unwrap();
        assert!(piped.status.success() && piped.stdout == bench.read("stored.sigmf-data"));
        assert!(String::from_utf8(piped.stderr).unwrap().contains("BER") && piped.stdout.len() > FRAME_BYTES);
    }
}

#[test]
fn a_run_ends_when_its_reader_goes_or_when_it_is_stopped() {
    let bench = with_pipes();
    let link = bench.start("run transmit recorder.path=tx --unpaced");
    File::open(bench.path("tx")).unwrap().read_exact(&mut vec![0; 3 * FRAME_BYTES]).unwrap();
    assert!(link.end(0).1.contains("has closed it"));

    // This program hangs after the first frame, and every frame that was sent is counted as lost.
    let link = bench.start(LOOP);
    let mut hung = File::open(bench.path("tx")).unwrap();
    hung.read_exact(&mut vec![0; FRAME_BYTES]).unwrap();
    link.signal("INT");
    let [sent, received, lost, ..] = counts(&link.summary());
    assert!(sent > 0.0 && (received, lost) == (0.0, sent));
}

#[test]
fn a_sweep_refuses_a_pipe() {
    let sweep = Bench::new().command("sweep pipe").args(["--vary", "link.fec=none,1/2"]).spawn().unwrap();
    assert!(Process(Some(sweep)).end(2).1.contains("a pipe in recorder.path serves only one"));
}

#[test]
fn silence_before_and_after_the_transmission_is_no_outage() {
    let (bench, silence) = (with_pipes(), vec![0; 100 * FRAME_BYTES]);
    let link = bench.start(&format!("{LOOP} --frames 100"));
    let mut back = File::create(bench.path("rx")).unwrap();
    back.write_all(&silence).unwrap();
    mix(File::open(bench.path("tx")).unwrap(), &mut back);
    back.write_all(&silence).unwrap();
    drop(back);
    let summary = link.summary();
    assert_eq!([number(&summary, "frames_lost"), number(&summary, "outage_count")], [0.0; 2], "{summary}");
}

#[test]
fn a_program_that_does_not_answer_is_waited_for_and_named() {
    let bench = with_pipes();
    let process = bench.start("run pipe --unpaced --frames 20 recorder.path=tx player.path=rx player.timeout_s=0.2");
    let mut sent = std::fs::File::open(bench.path("tx")).unwrap();
    let _silent = std::fs::File::create(bench.path("rx")).unwrap();
    std::io::copy(&mut sent, &mut std::io::sink()).unwrap();
    let notes = process.end(0).1;
    assert!(notes.contains("answered 0 of 96000 samples") && notes.contains("player.timeout_s"), "{notes}");
}
