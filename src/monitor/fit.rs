//! Fitting text to the screen without ever cutting a number.

/// Packs `items` into lines of at most `width` characters, with a `gap` between them. One that is too long is left out.
pub fn lines<T: AsRef<str>>(items: impl IntoIterator<Item = T>, gap: &str, width: u16) -> Vec<String> {
    let (mut lines, width) = (Vec::<String>::new(), usize::from(width));
    for item in items {
        let item = item.as_ref();
        match lines.last_mut() {
            _ if length(item) > width => {}
            Some(line) if length(line) + length(gap) + length(item) <= width => line.extend([gap, item]),
            _ => lines.push(item.into()),
        }
    }
    lines
}

/// As many of the first `items` as fit one line.
pub fn line<T: AsRef<str>>(items: impl IntoIterator<Item = T>, gap: &str, width: u16) -> String {
    lines(items, gap, width).into_iter().next().unwrap_or_default()
}

pub fn wrap(text: &str, width: u16) -> Vec<String> {
    lines(text.split_whitespace(), " ", width)
}

/// In cells of the terminal.
pub fn length(text: &str) -> usize {
    ratatui::text::Span::raw(text).width()
}
