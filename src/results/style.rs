//! How a curve looks. A scheme has the same colour and marker in every figure, and a constellation the same mark inside that marker.
//! Curves under the first conditions have their scheme's own dash, and all curves under some further conditions share another. Markers
//! are open, so that curves which coincide all show.

use std::f64::consts::TAU;

use gcmb_blocks::code::Scheme;

use super::svg::{Point, Svg};

/// For each number that a [`Scheme`] can have: a colour that colour-blind readers can tell from the others, a dash, and a marker's
/// corners, radius and turn.
const SCHEMES: [(&str, &str, (u32, f64, f64)); 16] = [
    ("#0072b2", "none", (20, 3.0, 0.0)),
    ("#003a66", "13 2", (5, 3.6, 0.0)),
    ("#d55e00", "5 3", (4, 4.4, 0.125)),
    ("#8b3a00", "6 2 1 2 1 2", (3, 4.6, 0.5)),
    ("#008060", "1.2 2.2", (3, 4.6, 0.0)),
    ("#000000", "7 2.2 1.2 2.2", (4, 4.2, 0.0)),
    ("#b5508a", "2.8 1.6", (3, 4.6, 0.25)),
    ("#b87f00", "9 5", (3, 4.6, 0.75)),
    ("#3d9bd1", "4 4", (6, 3.8, 0.0)),
    ("#6b6b6b", "10 2 2 2", (5, 4.0, 0.5)),
    ("#6a3d9a", "2 4", (6, 3.8, 0.25)),
    ("#5f7f99", "12 3 3 3", (4, 4.4, 0.0625)),
    ("#a01c3c", "3 2 1 2", (5, 4.0, 0.25)),
    ("#4d7a00", "8 3", (5, 4.0, 0.75)),
    ("#00787a", "1.2 4", (3, 4.6, 0.125)),
    ("#7a5230", "15 3", (4, 4.4, 0.1875)),
];
const FURTHER_DASHES: [&str; 6] = ["3 2", "0.8 2", "8 2 1 2", "14 4", "5 2 1 2 1 2", "1 5"];
const INSIDES: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Style {
    scheme: usize,
    /// Nothing, a dot, a bar, or a tint.
    inside: usize,
    dash: &'static str,
}

impl Style {
    /// The style of a scheme and a constellation of this many `points`, under the figure's `variant`-th conditions, or else the nearest
    /// that is not `taken`.
    pub fn new(scheme: Option<Scheme>, points: usize, variant: usize, taken: &[Self]) -> Self {
        let scheme = scheme.map_or(taken.len(), |scheme| scheme as usize) % SCHEMES.len();
        let usual = [16, 4, 64].iter().position(|&size| size == points).unwrap_or(3);
        let style = |k: usize| {
            let further = (variant + k / INSIDES).checked_sub(1);
            let dash = further.map_or(SCHEMES[scheme].1, |further| FURTHER_DASHES[further % FURTHER_DASHES.len()]);
            Self { scheme, inside: (usual + k) % INSIDES, dash }
        };
        (0..INSIDES * FURTHER_DASHES.len()).map(style).find(|style| !taken.contains(style)).unwrap_or(style(0))
    }

    /// For another program to draw.
    pub fn describe(self) -> serde_json::Value {
        let (_, _, (corners, _, turn)) = SCHEMES[self.scheme];
        let dashes: Vec<f64> = self.dash.split(' ').filter_map(|length| length.parse().ok()).collect();
        serde_json::json!({"colour": SCHEMES[self.scheme].0, "dashes": dashes, "corners": corners, "turn": turn, "inside": self.inside})
    }

    pub fn is_solid(self) -> bool {
        self.dash == "none"
    }

    pub fn stroke(self, width: f64) -> String {
        format!(r#"stroke="{}" stroke-width="{width}""#, SCHEMES[self.scheme].0)
    }

    pub fn line(self) -> String {
        format!(r#"{} stroke-dasharray="{}""#, self.stroke(1.1), self.dash)
    }

    pub fn draw_marker(self, svg: &mut Svg, (x, y): Point) {
        let ((corners, radius, turn), colour) = (SCHEMES[self.scheme].2, SCHEMES[self.scheme].0);
        let outline = |corners: u32, radius: f64| {
            let angles = (0..=corners).map(move |corner| TAU * (turn + f64::from(corner) / f64::from(corners)));
            angles.map(move |angle| (x + radius * angle.sin(), y - radius * angle.cos()))
        };
        let tint = if self.inside == 3 { format!(r#" fill="{colour}" fill-opacity="0.55""#) } else { String::new() };
        svg.path(outline(corners, radius), &(self.stroke(0.9) + &tint));
        match self.inside {
            1 => svg.path(outline(8, 1.4), &format!(r#"fill="{colour}""#)),
            2 => svg.path([(x - 3.8, y + 3.8), (x + 3.8, y - 3.8)], &self.stroke(0.9)),
            _ => {}
        }
    }
}
