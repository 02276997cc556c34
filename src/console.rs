//! Results to standard output, and notes to standard error. Neither panics when its reader has gone.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind, IsTerminal, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::{MutexGuard, PoisonError};
use std::thread::JoinHandle;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::stdio::dup2_stderr;

use crate::text::printable;
use crate::{Error, Result};

const MAX_HELD_BYTES: u64 = 1 << 16;

/// A closed pipe is no error: its reader has what it wanted.
pub fn print(text: &str) -> Result<()> {
    let mut output = io::stdout().lock();
    match output.write_all(text.as_bytes()).and_then(|()| output.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Error::failure(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Whether standard output is a pipe that nobody reads any more.
pub fn is_unread() -> bool {
    let output = io::stdout();
    let mut watched = [PollFd::from_borrowed_fd(output.as_fd(), PollFlags::empty())];
    poll(&mut watched, Some(&Timespec::default())).is_ok()
        && watched[0].revents().intersects(PollFlags::ERR | PollFlags::HUP)
}

/// Whether standard output is a terminal that this process may take. The system stops a background job that tries.
pub fn has_terminal() -> bool {
    let is_in_front =
        rustix::termios::tcgetpgrp(io::stdout()).ok().is_none_or(|group| group == rustix::process::getpgrp());
    io::stdout().is_terminal() && is_in_front && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

pub fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(&(serde_json::to_string(value).map_err(Error::failure)? + "\n"))
}

pub fn note(text: &str) {
    io::stderr().write_all((printable(text) + "\n").as_bytes()).ok();
}

/// While it lives, all that goes to standard error waits: our notes, and what a driver prints by itself.
pub struct HeldNotes {
    standard_error: OwnedFd,
    collector: Option<JoinHandle<Vec<u8>>>,
}

impl HeldNotes {
    pub fn new() -> io::Result<Self> {
        let ((mut reader, writer), standard_error) = (io::pipe()?, io::stderr().as_fd().try_clone_to_owned()?);
        let collector = std::thread::Builder::new().spawn(move || {
            let mut held = Vec::new();
            reader.by_ref().take(MAX_HELD_BYTES).read_to_end(&mut held).ok();
            io::copy(&mut reader, &mut io::sink()).ok();
            held
        })?;
        dup2_stderr(writer)?;
        Ok(Self { standard_error, collector: Some(collector) })
    }
}

impl Drop for HeldNotes {
    fn drop(&mut self) {
        // That closes the pipe, which ends the collector.
        let collector = dup2_stderr(&self.standard_error).ok().and(self.collector.take());
        let held = collector.and_then(|collector| collector.join().ok()).unwrap_or_default();
        String::from_utf8_lossy(&held).lines().for_each(note);
    }
}

/// What has been logged, if nothing is to be logged twice.
#[expect(clippy::disallowed_types, reason = "notes are rare, and no block writes one for each frame")]
static SAID: std::sync::Mutex<Option<BTreeSet<String>>> = std::sync::Mutex::new(None);

/// For a command that plans the same graph many times.
pub fn say_each_once() {
    *SAID.lock().unwrap_or_else(PoisonError::into_inner) = Some(BTreeSet::new());
}

/// What has been logged, if a host shows it in its own way.
fn collected() -> MutexGuard<'static, Option<Vec<String>>> {
    #[expect(clippy::disallowed_types, reason = "notes are rare")]
    static NOTES: std::sync::Mutex<Option<Vec<String>>> = std::sync::Mutex::new(None);
    NOTES.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Log;

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let line = String::from_utf8_lossy(bytes);
        let line = line.trim().replacen("WARN ", "warning: ", 1).replacen("INFO ", "", 1);
        if SAID.lock().unwrap_or_else(PoisonError::into_inner).as_mut().is_none_or(|said| said.insert(line.clone())) {
            match collected().as_mut() {
                Some(notes) => notes.push(line),
                None => note(&line),
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn install_log(notes: Option<Vec<String>>) {
    *collected() = notes;
    tracing_subscriber::fmt().with_writer(|| Log).without_time().with_target(false).try_init().ok();
}

/// From now on, what is logged waits for [`take_notes`].
pub fn collect_notes() {
    install_log(Some(Vec::new()));
}

/// The lines that have been logged since the last call. A warning begins with `warning: `.
pub fn take_notes() -> Vec<String> {
    collected().as_mut().map(std::mem::take).unwrap_or_default()
}

pub fn install() {
    install_log(None);
    // A block's panic is reported once, as that block's error.
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if std::thread::current().name() != Some("gcmb-worker") || std::env::var_os("GCMB_BACKTRACE").is_some() {
            usual(panic);
        }
    }));
}
