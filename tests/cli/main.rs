//! The `gcmb` command, used as its users do. Nothing here depends on timing, and nothing is sent beyond 127.0.0.1
//! and network namespaces that the tests make.

#[cfg(feature = "soapy")]
mod air;
mod alignment;
mod arrays;
mod baselines;
mod ber;
#[cfg(feature = "soapy")]
mod boards;
mod coded;
mod comparisons;
mod diagnoses;
mod flowgraphs;
mod formats;
#[cfg(feature = "soapy")]
mod gains;
mod harmless;
mod impairments;
mod late;
mod link;
#[cfg(feature = "soapy")]
mod manual;
mod pipes;
#[cfg(feature = "soapy")]
mod radio_arrays;
#[cfg(feature = "soapy")]
mod radio_causes;
#[cfg(feature = "soapy")]
mod radio_stations;
#[cfg(feature = "soapy")]
mod radios;
mod recordings;
mod results;
mod search;
mod shown;
mod stations;
mod sweeps;
mod transfers;

use std::net::{TcpListener, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

/// A folder in which commands run.
struct Bench {
    folder: TempDir,
    environment: Vec<(String, String)>,
}

impl Bench {
    fn new() -> Self {
        Self { folder: TempDir::new().unwrap(), environment: Vec::new() }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    /// The words of `line` are the arguments, with `--set` before each `table.key=value`.
    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_gcmb"));
        for word in line.split_whitespace() {
            command.args(word.split_once('=').is_some_and(|(key, _)| key.contains('.')).then_some("--set")).arg(word);
        }
        command.current_dir(self.folder.path()).envs(self.environment.clone());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    fn start(&self, line: &str) -> Process {
        Process(Some(self.command(line).spawn().unwrap()))
    }

    fn stdout(&self, line: &str) -> String {
        self.start(line).end(0).0
    }

    fn json(&self, line: &str) -> Value {
        self.start(&format!("{line} --json")).summary()
    }

    /// The summary of an unpaced run.
    fn run(&self, line: &str) -> Value {
        self.json(&format!("run --unpaced {line}"))
    }

    /// Checks the exit status, and that the message has all `words`.
    #[track_caller]
    fn fails(&self, status: i32, line: &str, words: &[&str]) {
        let message = self.start(line).end(status).1;
        assert!(words.iter().all(|word| message.contains(word)) && !message.contains("panic"), "{line}: {message}");
    }
}

/// Ends its child if a test fails first.
struct Process(Option<Child>);

impl Process {
    fn signal(&self, name: &str) {
        let id = self.0.as_ref().unwrap().id();
        assert!(Command::new("sh").arg("-c").arg(format!("kill -{name} {id}")).status().unwrap().success());
    }

    /// Standard output and standard error.
    #[track_caller]
    fn end(mut self, expected: i32) -> (String, String) {
        let Output { status, stdout, stderr } = self.0.take().unwrap().wait_with_output().unwrap();
        let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(status.code(), Some(expected), "{stdout}{stderr}");
        (stdout, stderr)
    }

    #[track_caller]
    fn summary(self) -> Value {
        serde_json::from_str(&self.end(0).0).unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Some(mut child) = self.0.take() {
            child.kill().ok();
            child.wait().ok();
        }
    }
}

/// The deadline only keeps a broken build from hanging.
#[track_caller]
fn wait_until(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(300);
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting");
        std::thread::sleep(Duration::from_millis(5));
    }
}

fn size(path: &Path) -> u64 {
    path.metadata().map_or(0, |metadata| metadata.len())
}

/// A UDP port that nothing else takes before a child binds it. It lies below the range from which the system hands out
/// ports, and a TCP listener on the same number keeps the tests of other processes off it.
fn free_port() -> u16 {
    let claim = |port| {
        let listener = TcpListener::bind(("127.0.0.1", port)).ok()?;
        UdpSocket::bind(("127.0.0.1", port)).is_ok().then(|| std::mem::forget(listener))
    };
    (20_000..32_000).find(|&port| claim(port).is_some()).unwrap()
}

/// Waits until a whole line of a run's `--log` meets the `condition`.
#[track_caller]
fn wait_for_line(bench: &Bench, log: &str, condition: impl Fn(&Value) -> bool) {
    let is_met = |line: &str| serde_json::from_str(line).is_ok_and(|line| condition(&line));
    wait_until(|| size(&bench.path(log)) > 0 && bench.text(log).lines().any(is_met));
}

#[track_caller]
fn number(value: &Value, key: &str) -> f64 {
    value[key].as_f64().or(value["counters"][key].as_f64()).unwrap_or_else(|| panic!("no {key} in {value}"))
}

fn counts(summary: &Value) -> [f64; 6] {
    ["frames_sent", "frames_received", "frames_lost", "frame_errors", "bits", "bit_errors"]
        .map(|key| number(summary, key))
}

fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    gcmb::blocks::modulation::fill_prbs(length as u64, &mut bytes);
    bytes
}

/// The rows of the reference table: scheme, antennas, constellation, SNR, BER, SER and relative standard error.
fn reference() -> impl Iterator<Item = Vec<&'static str>> {
    include_str!("../data/ber.csv").lines().skip(1).map(|line| line.split(',').collect())
}

/// GCMB's reference BER, between the table's points on a log scale.
fn reference_ber(constellation: &str, snr_db: f64) -> f64 {
    let curve = reference().filter(|row| row[0] == "gcmb" && row[2] == constellation);
    let points: Vec<(f64, f64)> = curve.map(|row| (row[3].parse().unwrap(), row[4].parse().unwrap())).collect();
    let &[(x0, y0), (x1, y1)] = points.windows(2).find(|pair| pair[1].0 >= snr_db).unwrap() else { unreachable!() };
    y0 * (y1 / y0).powf((snr_db - x0) / (x1 - x0))
}
