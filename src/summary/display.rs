//! The summary as text.

use std::fmt::{self, Display};

use super::{BlockLoad, Summary, outages};
use crate::link::measurements::{HURRIED_FRAMES, Transfer};
use crate::text::{printable, rate, si};

impl Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if !self.links.is_empty() {
            return f.write_str(&self.links.iter().map(Self::to_string).collect::<Vec<_>>().join("\n"));
        }
        self.link.iter().try_for_each(|name| writeln!(f, "[{name}]"))?;
        let Self {
            frames_sent,
            frames_received,
            frames_lost,
            frame_errors,
            bits,
            bit_errors,
            signal_s,
            wall_s,
            cpu_s,
            ..
        } = self;
        writeln!(f, "link      {}, {}, {}", self.mode_text(), self.topology, si(self.sample_rate, "S/s"))?;
        self.radios.iter().try_for_each(|radio| writeln!(f, "radio     {}", printable(radio)))?;
        self.boards.iter().try_for_each(|board| writeln!(f, "board     {board}"))?;
        let heard = format!("{frames_received} received, {frames_lost} lost, {frame_errors} with errors");
        let heard = if self.has_receiver { &heard } else { "and the receiver counts what arrives" };
        writeln!(f, "frames    {frames_sent} sent, {heard}")?;
        if let Some(Transfer { bytes, total }) = self.transfer {
            let share = match total {
                Some(total) if total == bytes => "all ".into(),
                total => format!("{bytes} of {}", if total.is_some() { "" } else { "more than " }),
            };
            writeln!(f, "file      {share}{} bytes have arrived", total.unwrap_or(bytes))?;
        }
        if self.outage_count > 0 {
            writeln!(f, "outages   {}", outages::text(&self.outages, self.outage_count, self.outage_s))?;
        }
        if let Some((median_s, most_s)) = self.latency_median_s.zip(self.latency_p99_s).filter(|_| self.has_packets) {
            writeln!(
                f,
                "delay     {:.1} ms for the median packet, and under {:.1} ms for 99 %",
                1e3 * median_s,
                1e3 * most_s
            )?;
        }
        if *bits > 0 {
            writeln!(f, "BER       {} (95 %: {}), {bit_errors} of {bits} bits", rate(self.ber), self.interval_text())?;
        }
        if let Some(frames) = self.counters.get(HURRIED_FRAMES) {
            writeln!(
                f,
                "          {frames} frames were detected with less effort than they needed, to keep up with the radio"
            )?;
        }
        if self.ber_before_fec.is_some() {
            writeln!(f, "raw BER   {} before FEC", rate(self.ber_before_fec))?;
        }
        if *frames_received > 0 {
            let snr = self.snr_db.map_or("SNR unknown".into(), |snr_db| format!("SNR {snr_db:.1} dB"));
            let evm = self.evm_db.map_or(String::new(), |evm_db| format!(", EVM {evm_db:.1} dB"));
            writeln!(f, "signal    {snr}{evm}, carrier offset {}", si(self.carrier_offset_hz.round() + 0.0, "Hz"))?;
            if let Some(found) = self.impairments.text() {
                writeln!(f, "found     {found}")?;
            }
            writeln!(f, "goodput   {}", si(self.goodput_bit_s, "bit/s"))?;
            let algorithm = self.detection_algorithm.map_or(String::new(), |name| format!("{name}, "));
            writeln!(f, "decoder   {algorithm}{:.1} % fast path", 100.0 * self.fast_path_share)?;
            self.cut_short_text().iter().try_for_each(|text| writeln!(f, "          {text}"))?;
            // Such a codeword has a few wrong bits more than ML would leave.
            if self.fec == "none" && 50 * self.codewords_over_budget > self.bit_errors {
                writeln!(
                    f,
                    "          That may raise the BER: decoder.search=always and link.node_budget allow longer searches."
                )?;
            }
        }
        writeln!(
            f,
            "feedback  {:.1} % of frames closed-loop, {}{}{}",
            100.0 * self.closed_loop_share,
            si(self.feedback_bit_s, "bit/s"),
            self.feedback_age_s.map_or(String::new(), |age_s| format!(", {:.1} ms old", 1e3 * age_s)),
            self.beam_match.map_or(String::new(), |share| format!(", {:.0} % of the beams' gain", 100.0 * share))
        )?;
        if let Some(prediction) = self.prediction.filter(|prediction| prediction.share > 0.0) {
            writeln!(f, "predicts  {prediction}")?;
        }
        if let Some(share) = self.feedback_air_share {
            writeln!(f, "carries   feedback on the other direction, in {:.1} % of the air time", 100.0 * share)?;
        }
        let speed = si(self.samples as f64 / wall_s.max(1e-9), "S/s");
        writeln!(
            f,
            "time      {signal_s:.2} s of signal in {wall_s:.2} s ({speed}), {cpu_s:.2} s of CPU, {}",
            self.simd
        )?;
        let counted = self
            .counters
            .iter()
            .filter(|event| *event.1 > 0)
            .map(|(name, count)| format!("{count} {}", name.replace('_', " ")));
        let events: Vec<String> =
            (!self.radios.is_empty()).then(|| self.losses_text()).into_iter().chain(counted).collect();
        if !events.is_empty() {
            writeln!(f, "counted   {}", events.join(", "))?;
        }
        self.blocks
            .iter()
            .filter_map(BlockLoad::figures_text)
            .try_for_each(|figures| writeln!(f, "block     {figures}"))?;
        let note = self.diagnosis.clone().or_else(|| self.why_frames_are_wrong());
        note.iter().try_for_each(|note| writeln!(f, "note      {note}"))
    }
}
