//! What the user has said of a trace's file.

use std::path::Path;

use crate::settings::Settings;

#[derive(Clone, Copy, Debug, Default)]
pub struct Hints<'a> {
    pub axes: Option<&'a str>,
    /// `frequency` or `delay`.
    pub domain: Option<&'a str>,
    pub delays: Option<&'a Path>,
}

impl<'a> Hints<'a> {
    /// From an emulator's `settings`.
    pub fn of(settings: &'a Settings) -> Self {
        let [axes, domain] = ["trace_axes", "trace_domain"].map(|key| settings.text(key).ok());
        Self { axes, domain, delays: settings.path("trace_delays").ok() }
    }
}
