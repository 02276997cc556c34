//! What a plot shows along its axes.

use clap::ValueEnum;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Quantity {
    /// The bit error rate
    #[default]
    Ber,
    /// The share of the frames that were wrong or lost
    Fer,
    /// The payload of intact frames for each second of signal
    Goodput,
    /// CPU time for each second of signal
    Cpu,
}

impl Quantity {
    /// Rates go on a logarithmic scale.
    pub fn is_error_rate(self) -> bool {
        matches!(self, Self::Ber | Self::Fer)
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Ber => "Bit error rate",
            Self::Fer => "Frame error rate",
            Self::Goodput => "Goodput (Mbit/s)",
            Self::Cpu => "CPU time (s per s of signal)",
        }
    }

    /// For a column.
    pub fn title(self) -> &'static str {
        match self {
            Self::Ber => "BER",
            Self::Fer => "FER",
            Self::Goodput => "goodput Mbit/s",
            Self::Cpu => "CPU s/s",
        }
    }

    pub fn text(self, value: Option<f64>) -> String {
        if self.is_error_rate() {
            crate::text::rate(value)
        } else {
            value.map_or("-".into(), |value| format!("{value:.3}"))
        }
    }
}

/// What a sweep's x axis shows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Abscissa {
    /// The setting that was varied first
    #[default]
    Varied,
    /// The measured bit rate of the CSI reports, with a curve for each kind of feedback
    #[value(alias = "feedback_bit_s", alias = "feedback_rate", alias = "feedback")]
    FeedbackRate,
}
