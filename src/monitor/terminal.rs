//! The full screen: taking it, its events, and giving it back.

use std::io::{self, Stdout};
use std::time::{Duration, Instant};

use crossterm::event::{self, Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers};
use crossterm::terminal::{EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode, enable_raw_mode};
use crossterm::{cursor, execute};
use ratatui::Frame;
use ratatui::backend::CrosstermBackend;

use super::keys;
use super::screen::{Choice, Page};
use crate::console::HeldNotes;
use crate::flowgraph::Running;

/// A step through the help, which the smallest screen shows whole.
const PAGE_LINES: usize = 12;

pub struct Terminal {
    /// Never dropped in the usual way, since that prints, and so panics, if the terminal has gone.
    screen: std::mem::ManuallyDrop<ratatui::Terminal<CrosstermBackend<Stdout>>>,
    pub choice: Choice,
    /// Dropped, and so printed, after the screen is given back.
    _notes: Option<HeldNotes>,
}

impl Terminal {
    pub fn open() -> Option<Self> {
        let terminal = ratatui::Terminal::new(CrosstermBackend::new(io::stdout())).ok()?;
        enable_raw_mode().ok()?;
        let terminal = Self {
            screen: std::mem::ManuallyDrop::new(terminal),
            choice: Choice::default(),
            _notes: HeldNotes::new().ok(),
        };
        execute!(io::stdout(), EnterAlternateScreen).ok().map(|()| terminal)
    }

    /// The error says why the `key` has done nothing.
    fn press(&mut self, key: KeyEvent, running: &Running) -> Result<(), &'static str> {
        let (watched, Choice { link, page, help, .. }) = (&running.links[self.choice.link], &mut self.choice);
        let turn = |key: char| {
            keys::press(key, watched)?;
            // A comparison's figures belong to one setting.
            keys::is_comparing(watched).then(|| keys::reset_counts(watched));
            Ok(())
        };
        let home = if keys::is_comparing(watched) { Page::Comparison } else { Page::Link };
        let or_back = |wanted: Page| (if *page == wanted { home } else { wanted }, None);
        match (key.code, help.as_mut()) {
            (KeyCode::Char('c'), _) if key.modifiers.contains(KeyModifiers::CONTROL) => running.stop(),
            (KeyCode::Char('q'), _) | (KeyCode::Esc, None) => running.stop(),
            (KeyCode::Char('?'), None) => *help = Some(0),
            (KeyCode::Char('?') | KeyCode::Esc, Some(_)) => *help = None,
            (KeyCode::Up, Some(first)) => *first = first.saturating_sub(1),
            (KeyCode::Down, Some(first)) => *first += 1,
            (KeyCode::PageUp, Some(first)) => *first = first.saturating_sub(PAGE_LINES),
            (KeyCode::PageDown | KeyCode::Char(' '), Some(first)) => *first += PAGE_LINES,
            (KeyCode::Char('r'), _) => (*page, *help) = or_back(Page::Radio),
            (KeyCode::Char('b'), _) => (*page, *help) = or_back(Page::Beams),
            (KeyCode::Char('v'), _) => {
                keys::compare(watched)?;
                keys::reset_counts(watched);
                (*page, *help) = (if home == Page::Link { Page::Comparison } else { Page::Link }, None);
            }
            (KeyCode::Char('0'), None) => keys::reset_counts(watched),
            (KeyCode::Tab, _) => *link = (*link + 1) % running.links.len(),
            (KeyCode::Up, None) => return turn('+'),
            (KeyCode::Down, None) => return turn('-'),
            (KeyCode::Char(key), None) => return turn(key),
            _ => {}
        }
        Ok(())
    }

    /// Acts on the keys that were pressed, and draws if that or `redraw` calls for it.
    pub fn serve(
        &mut self,
        running: &Running,
        mut redraw: bool,
        draw: impl FnOnce(&mut Frame, &mut Choice),
    ) -> io::Result<()> {
        while event::poll(Duration::from_millis(1))? {
            redraw = true;
            let Event::Key(key) = event::read()? else { continue };
            if key.kind != KeyEventKind::Release {
                self.choice.notice = self.press(key, running).err().map(|words| (words, Instant::now()));
            }
        }
        if redraw { self.screen.draw(|frame| draw(frame, &mut self.choice)).map(drop) } else { Ok(()) }
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        execute!(io::stdout(), LeaveAlternateScreen, cursor::Show).ok();
        disable_raw_mode().ok();
    }
}
