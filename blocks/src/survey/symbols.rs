//! The shape of OFDM symbols that are not this link's. A cyclic prefix makes the signal like itself one FFT later, for a part of each symbol.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::{centred, correlations};
use crate::Array;
use crate::frame::{Format, Frame, Layout};
use crate::receive::Receiver;

/// The lags that are tried. Shorter ones show the preamble's period, and a narrow band.
const LAGS: std::ops::Range<usize> = 24..2100;
/// The likeness at the FFT's length is this many times that at any unrelated lag.
const STANDS_OUT: f32 = 1.7;

/// OFDM symbols, as they lie in one antenna's samples.
#[derive(Clone, Copy, Debug)]
pub struct Symbols {
    /// The samples that their FFT spans.
    pub span: usize,
    /// The samples of their cyclic prefix.
    pub prefix: usize,
    /// The middle of the signal's spectrum, in cycles per sample.
    pub centre: f32,
}

impl Symbols {
    /// `None` if the samples hold no OFDM signal that stands out.
    pub fn find(samples: &[Complex32]) -> Option<Self> {
        let samples = centred(samples);
        let likeness = correlations(&samples, std::slice::from_ref(&samples)).pop()?;
        let lags = LAGS.start..LAGS.end.min(samples.len() / 4);
        let span = lags.clone().max_by(|&a, &b| likeness[a].norm().total_cmp(&likeness[b].norm()))?;
        let rival = lags.filter(|lag| lag.abs_diff(span) > 2 + span / 16).map(|lag| likeness[lag].norm());
        (likeness[span].norm() > STANDS_OUT * rival.fold(0.0, f32::max)).then_some(())?;
        let products: Vec<Complex32> = samples.iter().zip(&samples[span..]).map(|(a, b)| b * a.conj()).collect();
        let rhythm = |prefix: usize| {
            let mut sums = vec![Complex32::ZERO; span + prefix];
            products.chunks(sums.len()).for_each(|symbol| sums.iter_mut().zip(symbol).for_each(|(sum, x)| *sum += x));
            let turned = |(n, sum): (usize, &Complex32)| sum * Complex32::cis(TAU * n as f32 / sums.len() as f32);
            sums.iter().enumerate().map(turned).sum::<Complex32>().norm()
        };
        let (prefix, _) = (2..=span / 2).map(|prefix| (prefix, rhythm(prefix))).max_by(|a, b| a.1.total_cmp(&b.1))?;
        Some(Self { span, prefix, centre: likeness[1].arg() / TAU })
    }

    /// A format of such symbols with which a header in these `samples` decodes.
    pub fn format(&self, samples: &[Complex32]) -> Option<Format> {
        // Square arrays first, since a header may also decode with too few antennas.
        let arrays = [(2, 2), (3, 3), (4, 4), (6, 6), (2, 1), (2, 3), (2, 4), (2, 8)];
        let shapes = arrays.into_iter().map(|(streams, tx)| (streams, Array { tx, rx: streams }, Layout::Spatial));
        let formats = shapes.chain([(2, Array::square(2), Layout::Subbands)]).filter_map(|(streams, array, layout)| {
            Format::for_array(streams, array, layout, self.span, self.prefix, Format::USUAL_SYMBOLS).ok()
        });
        formats.into_iter().find(|format| {
            let mut receiver = Receiver::plain(&format.for_one_antenna());
            // The silence lets a frame end that is longer than the samples.
            receiver.push(&[[samples, &vec![Complex32::ZERO; 2 * format.frame_samples()]].concat()]);
            receiver.next_frame(&mut Frame::default())
        })
    }
}
