//! What the savers share. With a radio they leave out, and count, what the disk cannot take in time. Otherwise they wait.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::spool::{Batch, Layout, Spool};
use crate::link::kit::{Block, Counters, Input, Message, Meter, Progress, Setting, Setup};
use crate::{Result, files};

pub const SETTINGS: &[Setting] =
    &[Setting::path("path", "the file to write; an earlier one is moved aside").required()];

pub trait Rows: Send + 'static {
    type From: Message;
    /// The counter of the frames that were left out.
    const LEFT_OUT: &'static str;

    fn layout(&self) -> Layout;

    /// The frames that a message tells of.
    fn frames(message: &Self::From) -> u64;

    fn add(&mut self, message: &Self::From, batch: &mut Batch);

    /// Adds some of what a message left to do, if it left any.
    fn catch_up(&mut self, _batch: &mut Batch) -> bool {
        false
    }

    fn trailer(&mut self, _bytes: &mut Vec<u8>) {}
}

pub struct Saver<R: Rows> {
    rows: R,
    input: Input<R::From>,
    path: PathBuf,
    spool: Option<Spool>,
    may_wait: bool,
    counters: Meter<Counters>,
}

impl<R: Rows> Saver<R> {
    pub fn build(setup: &Setup, rows: R) -> Result<Box<dyn Block>> {
        let (input, path) = (setup.input("in")?, setup.settings().path("path")?);
        files::check_output(path)?;
        let may_wait = !setup.link().has_radio();
        Ok(Box::new(Self { rows, input, path: path.into(), spool: None, may_wait, counters: setup.counters() }))
    }
}

impl<R: Rows> Block for Saver<R> {
    fn start(&mut self) -> Result<()> {
        Spool::create(&self.path, self.rows.layout()).map(|spool| self.spool = Some(spool))
    }

    fn work(&mut self) -> Result<Progress> {
        let Some(spool) = self.spool.as_mut().filter(|spool| !spool.has_failed()) else {
            return self.finish().map(|()| Progress::Done);
        };
        let has_worked = match spool.batch() {
            Some(batch) => {
                self.rows.catch_up(batch) || self.input.take().map(|message| self.rows.add(&message, batch)).is_some()
            }
            None if self.may_wait => return Ok(Progress::WaitUntil(Instant::now() + Duration::from_millis(1))),
            None => self.input.take().map(|message| self.counters.count(R::LEFT_OUT, R::frames(&message))).is_some(),
        };
        spool.flush(false, |trailer| self.rows.trailer(trailer));
        Ok(if has_worked { Progress::Worked } else { Progress::Idle })
    }

    fn finish(&mut self) -> Result<()> {
        let Some(mut spool) = self.spool.take() else { return Ok(()) };
        spool.flush(true, |trailer| self.rows.trailer(trailer));
        spool.close()
    }
}

impl<R: Rows> Drop for Saver<R> {
    fn drop(&mut self) {
        // After a failure, to which this one's error would add nothing.
        self.finish().ok();
    }
}
