//! Watching a running link: on a full screen, as a line a second, or as JSON lines.
//!
//! The monitor reads what the blocks publish a few times a second, so it never holds up a block.

mod ascii;
mod charts;
mod comparison;
mod comparison_page;
mod figures;
mod fit;
mod help;
mod ideal;
mod keys;
mod log;
mod panels;
mod scope;
mod screen;
mod terminal;
mod verdict;
mod view;

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

pub use log::Log;
use ratatui::Frame;
use screen::{Choice, Page};
use terminal::Terminal;
use view::View;

use crate::console::{is_unread, note};
use crate::flowgraph::Running;
use crate::{Result, abort};

const REFRESH: Duration = Duration::from_millis(200);
const POLL: Duration = Duration::from_millis(25);
const SECOND: Duration = Duration::from_secs(1);

pub struct Monitor {
    pub title: String,
    pub full_screen: bool,
    /// Whether the run is of no use once nobody reads standard output.
    pub needs_reader: bool,
    pub log: Option<Log>,
}

impl Monitor {
    /// Shows the link until it ends. An error is the monitor's own; the link is then stopped, and drained all the same.
    pub fn watch(mut self, running: &mut Running, interrupted: &AtomicBool) -> Result<()> {
        let mut terminal = if self.full_screen { Terminal::open() } else { None };
        let mut views: Vec<View> = (0..running.links.len()).map(|link| View::new(running, link)).collect();
        let (mut outcome, is_ascii) = (Ok(()), ascii::is_needed());
        let (mut next_refresh, mut next_line) = (Instant::now() + REFRESH, Instant::now() + SECOND);
        while !running.wait_for(POLL) && abort::check().is_ok() {
            let (mut redraw, now) = (false, Instant::now());
            if now >= next_line || (now >= next_refresh && terminal.is_some()) {
                views.iter_mut().for_each(|view| view.update(running, terminal.is_some()));
                if let Some(Choice { link, page: Page::Radio, .. }) = terminal.as_ref().map(|open| open.choice) {
                    views[link].scope.update(&running.links[link]);
                }
                (redraw, next_refresh) = (true, now + REFRESH);
            }
            if let Some(open) = &mut terminal {
                // A terminal that has gone is like Ctrl-C.
                let draw = |frame: &mut Frame, choice: &mut Choice| {
                    screen::draw(frame, &self.title, choice, &views, &running.links);
                    if is_ascii {
                        ascii::convert(frame.buffer_mut());
                    }
                };
                if open.serve(running, redraw, draw).is_err() {
                    terminal = None;
                    running.stop();
                }
            }
            if now >= next_line {
                next_line = (next_line + SECOND).max(now + SECOND / 2);
                if terminal.is_none() {
                    views.iter().for_each(|view| note(&view.line()));
                }
                outcome = outcome.and(self.log.iter_mut().try_for_each(|log| log.write(&views, false)));
            }
            if interrupted.load(SeqCst) || outcome.is_err() || (self.needs_reader && is_unread()) {
                running.stop();
            }
        }
        views.iter_mut().for_each(|view| view.update(running, false));
        outcome.and(self.log.iter_mut().try_for_each(|log| log.write(&views, true)))
    }
}
