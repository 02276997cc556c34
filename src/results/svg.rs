//! The few SVG elements that a plot needs. `plotters` has no dash patterns, and rounds to whole pixels.

use std::fmt::Write;

use crate::text::printable;

pub type Point = (f64, f64);

#[derive(Default)]
pub struct Svg(String);

impl Svg {
    /// A line through `points`, with `attributes` for its stroke and fill.
    pub fn path(&mut self, points: impl IntoIterator<Item = Point>, attributes: &str) {
        let points: Vec<String> = points.into_iter().map(|(x, y)| format!("{x:.2},{y:.2}")).collect();
        if points.len() > 1 {
            writeln!(self.0, r#"<polyline points="{}" {attributes}/>"#, points.join(" ")).ok();
        }
    }

    /// `place` is on the baseline.
    pub fn text(&mut self, (x, y): Point, text: &str, attributes: &str) {
        let escaped =
            printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;");
        writeln!(self.0, r#"<text x="{x:.2}" y="{y:.2}" fill="black" {attributes}>{escaped}</text>"#).ok();
    }

    /// On a screen it is shown at twice its size.
    pub fn finish(self, width: f64, height: f64) -> String {
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{}\" height=\"{}\" viewBox=\"0 0 {width} {height}\" \
             font-family=\"Helvetica, Arial, sans-serif\" font-size=\"11\" fill=\"none\" stroke-linejoin=\"round\">\n\
             <rect width=\"{width}\" height=\"{height}\" fill=\"white\"/>\n{}</svg>\n",
            2.0 * width,
            2.0 * height,
            self.0
        )
    }
}
