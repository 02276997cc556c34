//! Every figure that the monitor shows, with what it means.

use super::view::View;
use crate::link::Link;
use crate::link::measurements::HURRIED_FRAMES;
use crate::summary::{Reading, Summary};
use crate::text::{rate, si};

pub struct Figure {
    pub name: String,
    pub value: String,
    pub meaning: &'static str,
}

pub struct Panel {
    pub title: &'static str,
    /// Its least width, so that the layout holds still while the values change.
    pub width: usize,
    pub figures: Vec<Figure>,
}

fn figure(name: &str, value: impl Into<Option<String>>, meaning: &'static str) -> Figure {
    Figure { name: name.into(), value: value.into().unwrap_or_else(|| "-".into()), meaning }
}

fn decibels(level: Option<f64>) -> Option<String> {
    level.map(|db| format!("{db:.1} dB"))
}

fn percent(share: Option<f64>) -> Option<String> {
    share.map(|share| format!("{:.1} %", 100.0 * share))
}

/// Those of the first page.
pub fn of_link(view: &View, link: &Link) -> [Panel; 4] {
    [errors(view), frames(view), signal(view, link), feedback(view, link)]
}

fn errors(view: &View) -> Panel {
    let (summary, is_coded) = (view.summary(), view.summary().fec != "none");
    let totals = view.reset.as_ref().map_or(&view.now().counted.errors, |reset| &reset.2);
    let interval = totals.rate().map(|rate| match totals.interval() {
        (_, high) if rate == 0.0 => format!("0…{high:.1e}"),
        (low, high) => format!("{low:.1e}…{high:.1e}"),
    });
    let figures = [
        Some(figure(
            "last second",
            rate(view.ber()),
            "The bit error rate: the share of the test pattern's bits that were wrong in the last second, after any error correction (FEC).",
        )),
        summary.counters.get(HURRIED_FRAMES).map(|frames| figure(
            "hurried",
            frames.to_string(),
            "Frames that were detected with less effort than they needed, to keep up with the radio. They raise the BER.",
        )),
        is_coded.then(|| figure("before FEC", rate(view.raw_ber()), "The same, before error correction.")),
        Some(figure(
            "if ideal",
            rate(view.ideal_ber()),
            "What a perfect receiver with perfect feedback would have got without FEC, on the very fades of that second. A healthy link is within a factor of two. At 2x2 only.",
        )),
        Some(figure("total", rate(totals.rate()), "The bit error rate since the start, or since the counts were reset.")),
        Some(figure(
            "within",
            interval,
            "Where the true total lies, with 95 % confidence. It narrows as the run meets more fades.",
        )),
        Some(figure(
            "goodput",
            si(view.goodput(), "bit/s"),
            "The payload of the frames that came without any error, in the last second.",
        )),
    ];
    Panel { title: "Bit error rate", width: 20, figures: figures.into_iter().flatten().collect() }
}

fn frames(view: &View) -> Panel {
    let totals = |summary: &Summary, now: &Reading| {
        [summary.frames_sent, now.heard.detections, now.heard.headers, summary.frames_lost, summary.frame_errors]
    };
    let before = view.reset.as_ref().map_or([0; 5], |(_, (summary, reading), _)| totals(summary, reading));
    let [sent, detected, headers, lost, wrong] =
        std::array::from_fn(|k| totals(view.summary(), view.now())[k].saturating_sub(before[k]));
    let counts = [
        ("sent", sent, "Frames since the start. A receiver alone goes by their sequence numbers."),
        ("detected", detected, "Those whose preamble, the start of a frame, was found."),
        ("read", headers, "Those whose header could be read."),
        ("lost", lost, "Those that were sent and never read. Their bits are not in the BER."),
        (
            "wrong",
            wrong,
            "Those read with at least one wrong bit. A frame has thousands, so without FEC most are wrong even at a low BER.",
        ),
    ];
    Panel {
        title: "Frames",
        width: 14,
        figures: counts.map(|(name, count, meaning)| figure(name, count.to_string(), meaning)).into(),
    }
}

fn signal(view: &View, link: &Link) -> Panel {
    let (now, (levels, clipped)) = (view.now(), view.input_level(link.format.rx_antennas()));
    let [least, most] = [f64::min, f64::max].map(|pick| levels.iter().copied().reduce(pick).unwrap_or(0.0));
    let figures = vec![
        figure("SNR", decibels(view.snr_db()), "The signal's power over the noise's, as the receiver measures it."),
        figure(
            "error EVM",
            decibels(view.evm_db()),
            "The error vector: how far the received points lie from the right ones. Fading puts it about 9 dB above -SNR; more than that is an impairment.",
        ),
        figure(
            "off tune",
            si(view.summary().carrier_offset_hz.round(), "Hz"),
            "How far the two ends' frequencies are apart. It is corrected.",
        ),
        figure(
            "clock off",
            format!("{:+} ppm", (now.heard.clock_offset * 1e6).round() as i32),
            "The same for their sample clocks, in parts per million.",
        ),
        figure(
            "level dB",
            now.has_receiver.then(|| format!("{least:.0}…{most:.0}")),
            "The weakest and the strongest antenna's level, in dB of the converter's full scale. About -15 is best.",
        ),
        figure(
            "clipped",
            format!("{:.2} %", 100.0 * clipped),
            "The share of the samples at full scale. Above 0.2 %, lower the gain.",
        ),
    ];
    Panel { title: "Signal", width: 18, figures }
}

fn feedback(view: &View, link: &Link) -> Panel {
    let (age, latency_s) = (view.now().report_age, view.summary().latency_median_s);
    let figures = [
        Some(figure(
            "loop",
            String::from(if age > 0 { "closed" } else { "open" }),
            "Closed: the transmitter aims its beams by the receiver's reports on the channel. Open: it has none.",
        )),
        Some(figure(
            "report age",
            (age > 0).then(|| {
                format!("{:.1} ms", 1e3 * f64::from(age) * link.format.frame_samples() as f64 / view.now().sample_rate)
            }),
            "How old the report in use is.",
        )),
        Some(figure("reports", si(view.per_second(|t| t.feedback_bits), "bit/s"), "The size of the reports.")),
        link.is_two_way().then(|| {
            figure(
                "air time",
                percent(Some(view.feedback_air_share(link))),
                "The share of this direction's frames that carries reports on the other one.",
            )
        }),
        Some(figure(
            "fast decode",
            percent(view.fast_share()),
            "The share of codewords that the quick decoder could take. Poor beams lower it, and cost CPU time.",
        )),
        Some(figure(
            "latency",
            latency_s.map(|seconds| format!("{:.2} ms", 1e3 * seconds)),
            "The median time from the source to the error counter.",
        )),
    ];
    Panel { title: "Feedback", width: 19, figures: figures.into_iter().flatten().collect() }
}

/// One link among several, in a line.
pub fn in_brief(view: &View, link: &Link) -> Vec<String> {
    let (summary, now) = (view.summary(), view.now());
    let items = [
        Some(format!("loop {}", if now.report_age > 0 { "closed" } else { "open" })),
        decibels(view.snr_db()).map(|snr| format!("SNR {snr}")),
        now.has_receiver.then(|| si(view.goodput(), "bit/s")),
        view.ber().map(|ber| format!("BER {}", rate(Some(ber)))),
        link.is_two_way().then(|| format!("air time {:.1} %", 100.0 * view.feedback_air_share(link))),
        Some(summary.mode_text()),
    ];
    items.into_iter().flatten().collect()
}

/// Those of the radio's page.
pub fn of_radio(view: &View, link: &Link) -> [Panel; 3] {
    let (antennas, found) = (link.format.rx_antennas(), &view.summary().impairments);
    let level = |(antenna, dbfs): (usize, f64)| {
        let meaning = if antenna == 0 { "Each receive antenna's level, in dB of full scale." } else { "" };
        figure(&format!("RX {antenna}"), view.now().has_receiver.then(|| format!("{dbfs:.1} dBFS")), meaning)
    };
    let list = |levels: &Option<Vec<f64>>| {
        // An image that noise could feign is not known.
        let level = |db: &f64| if db.is_finite() { format!("{db:.0} ") } else { "- ".into() };
        levels
            .as_ref()
            .filter(|levels| levels.iter().any(|db| db.is_finite()))
            .map(|levels| levels.iter().map(level).collect::<String>() + "dB")
    };
    let spurs = found.spurs.as_ref().map(|spurs| match &spurs[..] {
        [] => "none".into(),
        [spur, ..] => format!("{}: {:.0} dB, {}", spurs.len(), spur.level_db, si(spur.offset_hz.round(), "Hz")),
    });
    let room = vec![
        figure("Doppler", found.doppler_hz.map(|hz| si(hz.round(), "Hz")), "How fast the channel changes."),
        figure(
            "delay spread",
            found.delay_spread_ns.map(|ns| format!("{ns:.0} ns")),
            "How long its echoes are (RMS). Keep it under a sixth of the cyclic prefix.",
        ),
        figure(
            "uneven noise",
            decibels(found.uneven_noise_db),
            "How much the noise differs by antenna and subcarrier: a neighbour, or unequal gains.",
        ),
        figure("bursts", percent(found.burst_share), "The share of symbols that short interference hits."),
    ];
    let boards = vec![
        figure(
            "RX image",
            list(&found.rx_image_db),
            "Each receive chain's IQ imbalance: the level of the signal's mirror image. It is corrected.",
        ),
        figure("TX image", list(&found.tx_image_db), "The same for each transmit chain."),
        figure(
            "spurs",
            spurs,
            "Unwanted tones: how many, and the strongest one's level and place. They are subtracted.",
        ),
        figure("phase noise", found.phase_noise_hz.map(|hz| si(hz.round(), "Hz")), "The linewidth of the oscillators."),
        figure(
            "I and Q",
            found.mirrored.map(|is| if is { "exchanged" } else { "in order" }.into()),
            "Whether a board or a cable has swapped them.",
        ),
    ];
    [
        Panel {
            title: "Antennas",
            width: 15,
            figures: view.input_level(antennas).0.into_iter().enumerate().map(level).collect(),
        },
        Panel { title: "Room", width: 20, figures: room },
        Panel { title: "Boards", width: 21, figures: boards },
    ]
}
