//! The full screen: taking it, its events, and giving it back.

use std::io::{self, Stdout};
use std::time::Duration;

use crossterm::event::{self, Event, KeyCode, KeyEventKind, KeyModifiers};
use crossterm::terminal::{EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode, enable_raw_mode};
use crossterm::{cursor, execute};
use ratatui::Frame;
use ratatui::backend::CrosstermBackend;

use super::keys;
use crate::console::hold_notes;
use crate::flowgraph::Running;

pub struct Terminal {
    /// Never dropped in the usual way, since that prints, and so panics, if the terminal has gone.
    screen: std::mem::ManuallyDrop<ratatui::Terminal<CrosstermBackend<Stdout>>>,
    /// The link that is shown.
    link: usize,
}

impl Terminal {
    pub fn open() -> Option<Self> {
        let terminal = ratatui::Terminal::new(CrosstermBackend::new(io::stdout())).ok()?;
        enable_raw_mode().ok()?;
        hold_notes(true);
        let terminal = Self { screen: std::mem::ManuallyDrop::new(terminal), link: 0 };
        execute!(io::stdout(), EnterAlternateScreen).ok().map(|()| terminal)
    }

    /// Acts on the keys that were pressed, and draws if that or `redraw` calls for it.
    pub fn serve(
        &mut self,
        running: &Running,
        mut redraw: bool,
        draw: impl FnOnce(&mut Frame, usize),
    ) -> io::Result<()> {
        while event::poll(Duration::from_millis(1))? {
            redraw = true;
            let Event::Key(key) = event::read()? else { continue };
            match key.code {
                _ if key.kind == KeyEventKind::Release => {}
                KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => running.stop(),
                KeyCode::Char('q') | KeyCode::Esc => running.stop(),
                KeyCode::Tab => self.link = (self.link + 1) % running.links.len(),
                KeyCode::Up => keys::press('+', &running.links[self.link]),
                KeyCode::Down => keys::press('-', &running.links[self.link]),
                KeyCode::Char(key) => keys::press(key, &running.links[self.link]),
                _ => {}
            }
        }
        if redraw { self.screen.draw(|frame| draw(frame, self.link)).map(drop) } else { Ok(()) }
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        execute!(io::stdout(), LeaveAlternateScreen, cursor::Show).ok();
        disable_raw_mode().ok();
        hold_notes(false);
    }
}
