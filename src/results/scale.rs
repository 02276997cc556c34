//! The scale of a plot's axis, and its ticks.

/// Maps a range of values onto one of places.
pub struct Scale {
    pub values: (f64, f64),
    pub places: (f64, f64),
    pub is_logarithmic: bool,
}

impl Scale {
    pub fn at(&self, value: f64) -> f64 {
        let warp = |value: f64| if self.is_logarithmic { value.max(1e-300).log10() } else { value };
        let share = (warp(value) - warp(self.values.0)) / (warp(self.values.1) - warp(self.values.0));
        self.places.0 + share.clamp(0.0, 1.0) * (self.places.1 - self.places.0)
    }

    pub fn decades(&self) -> impl Iterator<Item = i32> + use<> {
        (self.values.0.log10() - 1e-9).ceil() as i32..=(self.values.1.log10() + 1e-9).floor() as i32
    }
}

pub fn power_of_ten(exponent: i32) -> String {
    let digit = |c: char| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(c.to_digit(10).unwrap_or(10) as usize).unwrap_or('⁻');
    format!("10{}", exponent.to_string().chars().map(digit).collect::<String>())
}

pub fn short(value: f64) -> String {
    let thousands = (1..=4)
        .take_while(|&k| value.abs() >= 10.0 * 1000f64.powi(k) || (k > 1 && value.abs() >= 1000f64.powi(k)))
        .count();
    format!(
        "{}{}",
        (value / 1000f64.powi(thousands as i32) * 1e6).round() / 1e6 + 0.0,
        ["", "k", "M", "G", "T"][thousands]
    )
}

/// Up to nine round values from `first` to `last`, with their names.
pub fn round_ticks(first: f64, last: f64) -> Vec<(f64, String)> {
    let unit = 10f64.powf(((last - first) / 8.0).log10().floor());
    let steps = [1.0, 2.0, 5.0].map(|factor| factor * unit);
    let step = steps.into_iter().find(|step| (last - first) / step <= 8.5).unwrap_or(10.0 * unit);
    let values = (0..10).map(|k| ((first / step).ceil() + f64::from(k)) * step).filter(|&value| value <= last);
    values.map(|value| (value, short(value))).collect()
}
