//! `gcmb ber`.

use std::path::PathBuf;

use clap::Args;
use gcmb_blocks::Array;
use gcmb_blocks::beamform::AngleBits;
use gcmb_blocks::code::{Code, Scheme};
use gcmb_blocks::detect::{Detector, Output, Plan};
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::modulation::Constellation;

use super::channel::ChannelArgs;
use super::modes::{self, WholeMode};
use super::output::OutputArgs;
use super::values::{self, MAX_POINTS, named};
use crate::console::note;
use crate::error::refuse;
use crate::link::FEEDBACK_BITS;
use crate::results::{Quantity, Record, SNR_DEFINITION, Shard};
use crate::simulator::{self, Conditions, FeedbackQuality, Limits, Point, Row};
use crate::text::{Unit, choose};
use crate::{Result, codes};

#[derive(Args)]
#[command(after_help = "\
Examples:
  gcmb ber --scheme gcmb,gc,svd --constellation qpsk,16qam --snr 0:3:30 --plot ber.svg
  gcmb ber --figure 4x4 --out figure.csv --plot figure.svg
  gcmb ber --feedback-bits \"exact;4,2;none\" --detector fast --snr 24
  gcmb ber --tx-antennas 2,4,8 --snr 6:2:24
  gcmb ber --scheme sm --detector full,mmse,zf
  gcmb ber --fec 1/2,3/4 --channel tdl-a --snr 10:2:22")]
pub struct BerArgs {
    #[arg(help = format!("{} [default: gcmb, or pcmb above 2 streams]", Scheme::NAMES.join(", ")))]
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = |text: &str| named("scheme", text, Scheme::ALL, Scheme::NAMES))]
    scheme: Vec<Scheme>,
    /// The streams: 2, 3, 4 or 6, or 1 for one-beam [default: those of --code, or else 2]
    #[arg(long, value_name = "N")]
    antennas: Option<usize>,
    /// Up to 64 [default: --antennas]
    #[arg(long, value_name = "N,M", value_delimiter = ',', value_parser = values::antennas)]
    tx_antennas: Vec<usize>,
    /// Up to 64 [default: --antennas]
    #[arg(long, value_name = "N,M", value_delimiter = ',', value_parser = values::antennas)]
    rx_antennas: Vec<usize>,
    /// For the custom schemes: a .npy file with a square matrix, or one such as "[2 1; -1 2]"
    #[arg(long, value_name = "FILE")]
    precoder: Option<PathBuf>,
    /// For the custom schemes: a .npy file of dispersion matrices, complex [2K, streams, uses]
    #[arg(long, value_name = "FILE")]
    code: Option<PathBuf>,
    /// qam4, qam16, qam64, qam256, hex4, hex16 or hex64; for svd also one for each beam, such as qam64+16
    #[arg(long, value_name = "A,B", default_value = "qam16", value_delimiter = ',')]
    #[arg(value_parser = |text: &str| named("constellation", text, Constellation::WITH_PAIRS, Constellation::NAMES_WITH_PAIRS))]
    constellation: Vec<Constellation>,
    /// Whole modes in place of each scheme with each constellation, such as gcmb/qam16,svd/qam64+4; a third part is its own FEC
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = modes::mode, conflicts_with_all = ["scheme", "constellation"])]
    modes: Vec<WholeMode>,
    /// In dB: start:step:stop, inclusive, or a list
    #[arg(long, default_value = "10:2:30", allow_hyphen_values = true)]
    snr: String,
    /// The points of a whole figure: the paper's 2x2 or 4x4, GCMB on several arrays, or all schemes at 8 bits
    #[arg(long, conflicts_with_all = ["scheme", "antennas", "tx_antennas", "rx_antennas", "precoder", "code", "constellation", "modes", "snr", "fec"])]
    #[arg(value_parser = |text: &str| choose("figure", &text.replace('×', "x"), &simulator::FIGURES))]
    figure: Option<usize>,
    /// none, 1/2, 2/3, 3/4 or 5/6, or the same as ldpc-1/2 and so on: sends packets, and gives BER and frame error rate after FEC
    #[arg(long, value_name = "A,B", default_value = "none", num_args = 0..=1, default_missing_value = "1/2", value_delimiter = ',')]
    #[arg(value_parser = |text: &str| named("code rate", text, CodeRate::ALL, CodeRate::NAMES))]
    fec: Vec<CodeRate>,
    #[command(flatten)]
    channel: ChannelArgs,
    /// The bits of a report's two kinds of angle: exact, 9,7, 7,5, 6,4, 4,2, or none for no feedback; or a list, as "9,7;4,2"
    #[arg(long, value_name = "BITS", default_value = "exact")]
    feedback_bits: String,
    /// Stale feedback: the correlation of the channel fed back with the one in use; start:step:stop, or a list
    #[arg(long, value_name = "RHO", default_value = "1")]
    feedback_correlation: String,
    /// hybrid, fast or full, which differ only with imperfect feedback; or the linear zf or mmse
    #[arg(long, value_name = "A,B", default_value = "hybrid", value_delimiter = ',')]
    #[arg(value_parser = |text: &str| named("detector", text, Detector::WITH_LINEAR, Detector::NAMES_WITH_LINEAR))]
    detector: Vec<Detector>,
    /// Nodes that one codeword's search may take; those that need more are counted [default: 2.1M, or 100k with --fec]
    #[arg(long, value_name = "N", value_parser = values::count)]
    node_budget: Option<u64>,
    /// End a point after this many wrong codewords, or with FEC wrong packets
    #[arg(long, value_name = "N", default_value = "1000", value_parser = values::count)]
    min_errors: u64,
    /// End a point after this long
    #[arg(long, value_name = "T", default_value = "10", value_parser = values::seconds)]
    max_seconds: f64,
    /// The same seed gives the same counts, for points that end on errors
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// [default: all cores]
    #[arg(long, value_name = "N", value_parser = values::threads)]
    threads: Option<usize>,
    /// Do the I-th of N equal parts of every point, for `gcmb merge`
    #[arg(long, value_name = "I/N", default_value = "1/1")]
    shard: Shard,
    #[command(flatten)]
    pub output: OutputArgs,
}

/// A code, with the rate that its mode names.
type CodeAndRate = (Code, Option<CodeRate>);

impl BerArgs {
    fn points(&self) -> Result<Vec<Point>> {
        if let Some(figure) = self.figure {
            let [detector] = self.detector[..] else { refuse!("--figure takes one --detector") };
            return simulator::figure(figure, detector);
        }
        let snrs = values::numbers(&self.snr, Unit::Decibels, (-200.0, 300.0)).map_err(|error| error.at("--snr"))?;
        let lists = [
            self.modes.len(),
            self.scheme.len(),
            self.constellation.len(),
            self.fec.len(),
            self.detector.len(),
            self.tx_antennas.len(),
            self.rx_antennas.len(),
        ];
        if lists.into_iter().fold(snrs.len(), |points, count| points.saturating_mul(count.max(1))) > MAX_POINTS {
            refuse!("the sweep has more points than the limit of {MAX_POINTS}");
        }
        let (codes, streams) = self.codes()?;
        let side = |given: &[usize]| if given.is_empty() { vec![streams] } else { given.to_vec() };
        let arrays = pairs(&side(&self.tx_antennas), &side(&self.rx_antennas));
        let mut points = Vec::new();
        for ((code, own_rate), (tx, rx)) in pairs(&codes, &arrays) {
            let array = Array { tx, rx };
            code.check_array(array)?;
            for ((detector, rate), snr_db) in pairs(&pairs(&self.detector, &self.fec), &snrs) {
                let point = Point { code, array, rate: own_rate.unwrap_or(rate), detector, snr_db };
                points.extend((!points.contains(&point)).then_some(point));
            }
        }
        Ok(points)
    }

    /// The modes, or each scheme with each constellation, and their streams.
    fn codes(&self) -> Result<(Vec<CodeAndRate>, usize)> {
        let flag = if self.code.is_some() { "--code" } else { "--precoder" };
        let given = self.antennas.or(self.code.is_none().then_some(2));
        let own = codes::read(self.precoder.as_deref(), self.code.as_deref(), given).map_err(|error| error.at(flag))?;
        let streams = given.or(own.map(|own| own.shape()[1])).unwrap_or(2);
        let usual = match streams {
            _ if own.is_some() => Scheme::Custom,
            2 => Scheme::Gcmb,
            _ => Scheme::Pcmb,
        };
        let schemes = if self.scheme.is_empty() { vec![usual] } else { self.scheme.clone() };
        let crossed = pairs(&schemes, &self.constellation).into_iter().map(|(scheme, constellation)| WholeMode {
            scheme,
            constellation,
            rate: None,
        });
        let modes: Vec<WholeMode> = if self.modes.is_empty() { crossed.collect() } else { self.modes.clone() };
        match (modes.iter().map(|mode| mode.scheme).find(|scheme| scheme.is_custom()), own) {
            (Some(scheme), None) => {
                refuse!("the scheme {scheme} needs its matrices: give --code or --precoder a .npy file")
            }
            (None, Some(_)) => {
                refuse!("{flag} is for the scheme custom or custom-open-loop, which --scheme does not name")
            }
            _ => {}
        }
        let code = |mode: WholeMode| {
            Ok((codes::code(mode.scheme, streams, mode.constellation)?.with_dispersion(own), mode.rate))
        };
        let all = modes.into_iter().map(code).collect::<Result<Vec<CodeAndRate>>>()?;
        all.iter().for_each(|(code, _)| codes::describe(code));
        Ok((all, streams))
    }

    /// Each of the bits with each of the correlations.
    fn feedback(&self) -> Result<Vec<FeedbackQuality>> {
        let correlations = values::numbers(&self.feedback_correlation, Unit::None, (0.0, 1.0));
        let correlations = correlations.map_err(|error| error.at("--feedback-correlation"))?;
        let (mut words, mut all) = (self.feedback_bits.split([',', ';']).map(str::trim), Vec::new());
        while let Some(word) = words.next() {
            // A comma both joins a pair of numbers and parts the items.
            let is_half = word.trim_start_matches('(').parse::<u8>().is_ok();
            let text = if is_half { format!("{word},{}", words.next().unwrap_or_default()) } else { word.into() };
            let bits = AngleBits::ALL.get(choose("--feedback-bits", &text, FEEDBACK_BITS)?).copied();
            for &correlation in &correlations {
                let quality = FeedbackQuality { bits, correlation: if bits.is_some() { correlation } else { 1.0 } };
                all.extend((!all.contains(&quality)).then_some(quality));
            }
        }
        Ok(all)
    }

    fn conditions(&self, points: &[Point]) -> Result<Vec<Conditions>> {
        let feedback = self.feedback()?;
        if feedback.len().saturating_mul(points.len()) > MAX_POINTS {
            refuse!("the sweep has more points than the limit of {MAX_POINTS}");
        }
        let channel = self.channel.channel(points)?;
        let is_coded = points.iter().any(|point| point.rate != CodeRate::Uncoded);
        let node_budget = self.node_budget.unwrap_or(if is_coded { 100_000 } else { 2_100_000 });
        let (seed, shard) = (self.seed, self.shard);
        Ok(feedback
            .into_iter()
            .map(|feedback| Conditions { channel: channel.clone(), feedback, node_budget, seed, shard })
            .collect())
    }
}

/// Each of `firsts` with each of `seconds`.
fn pairs<A: Copy, B: Copy>(firsts: &[A], seconds: &[B]) -> Vec<(A, B)> {
    firsts.iter().flat_map(|&first| seconds.iter().map(move |&second| (first, second))).collect()
}

pub fn ber(args: BerArgs) -> Result<()> {
    let points = args.points()?;
    let conditions = args.conditions(&points)?;
    for Point { code, detector, rate, .. } in
        points.chunk_by(|a, b| *a == Point { snr_db: a.snr_db, ..*b }).map(|curve| &curve[0])
    {
        let plan = Plan::new(code, *detector, if *rate == CodeRate::Uncoded { Output::Bits } else { Output::Llrs });
        tracing::info!("the {detector} detector takes {} at {} with {plan}", code.scheme(), code.constellation());
    }
    let limits = Limits {
        min_errors: args.min_errors,
        max_seconds: args.max_seconds,
        threads: args.threads.unwrap_or_else(crate::clock::cores),
    };
    let points: Vec<(&Point, &Conditions)> =
        conditions.iter().flat_map(|conditions| points.iter().map(move |point| (point, conditions))).collect();
    if args.output.y != Quantity::Ber {
        points.iter().try_for_each(|(point, conditions)| Row::new(point, conditions).check(args.output.y))?;
    }
    let mut sweep = args.output.begin::<Row>(points.len())?;
    if args.output.json {
        note(&format!("{SNR_DEFINITION}."));
    }
    let swept = points.iter().try_for_each(|&(point, conditions)| {
        let mut row = sweep.resume(Row::new(point, conditions))?;
        sweep.bar.set_message(row.name());
        let batches_before = row.batches;
        if !simulator::simulate(*point, conditions, &limits, &sweep.interrupted, &mut row)? {
            return Err(sweep.interruption());
        }
        let is_new = row.batches > batches_before;
        sweep.finish_points([(sweep.done(), row)], is_new)
    });
    sweep.end(swept)
}
