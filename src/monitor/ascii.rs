//! The screen for a terminal that knows only ASCII.

use ratatui::buffer::Buffer;

/// Whether the locale's character set is not UTF-8.
pub fn is_needed() -> bool {
    let locale = ["LC_ALL", "LC_CTYPE", "LANG"]
        .into_iter()
        .filter_map(|name| std::env::var(name).ok())
        .find(|value| !value.is_empty());
    locale.is_none_or(|locale| !locale.to_lowercase().replace('-', "").contains("utf8"))
}

pub fn convert(screen: &mut Buffer) {
    for cell in screen.content.iter_mut().filter(|cell| !cell.symbol().is_ascii()) {
        cell.set_char(match cell.symbol().chars().next().unwrap_or(' ') {
            // The bits of a braille pattern's upper two rows of dots, and of its lower two.
            dots @ '\u{2800}'..='\u{28ff}' => match [0x1b, 0xe4].map(|half| u32::from(dots) & half != 0) {
                [false, false] => ' ',
                [true, false] => '\'',
                [false, true] => '.',
                [true, true] => ':',
            },
            '─' | '−' => '-',
            '│' => '|',
            '└' => '+',
            '…' => '~',
            '×' => 'x',
            'µ' => 'u',
            '°' => 'd',
            _ => '?',
        });
    }
}
