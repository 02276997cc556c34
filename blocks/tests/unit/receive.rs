use super::Receiver;
use super::header_prior::HeaderPrior;
use crate::fec::convolve;
use crate::frame::{Format, Frame, Header};
use crate::known::*;
use crate::{Complex32, Random};

fn numbers(mut receiver: Receiver, signal: &Signal, chunk: usize) -> Vec<u32> {
    let (mut frame, mut numbers) = (Frame::default(), Vec::new());
    for first in (0..signal[0].len()).step_by(chunk) {
        receiver.push(&[0, 1].map(|antenna| &signal[antenna][first..signal[0].len().min(first + chunk)]));
        while receiver.next_frame(&mut frame) {
            numbers.push(frame.header.sequence);
        }
    }
    numbers
}

#[test]
fn the_flywheel_finds_frames_that_the_search_cannot_and_invents_none() {
    let (format, mut signal) = (Format::default(), sent(100));
    let length = format.frame_samples();
    signal.iter_mut().for_each(|line| line.extend(vec![Complex32::ZERO; 100 * length]));
    // Forty good frames, and then a fade of 12 dB.
    let faded = changed(&signal, |_, n, x| x * tone(2e-3, n) * if n < LEAD + 40 * length { 1.0 } else { 0.25 });
    let signal = heard(&faded, -6.0);
    let (found, searched) =
        (numbers(Receiver::new(&format), &signal, 5000), numbers(Receiver::plain(&format), &signal, 5000));
    assert!(searched.len() < 60 && found.len() > 95, "{} {}", searched.len(), found.len());
    assert!(found.is_sorted_by(|a, b| a < b) && found.last() < Some(&100), "{found:?}");
    assert_eq!(numbers(Receiver::new(&format), &signal, 777), found);
}

#[test]
fn a_weak_header_is_read_only_if_it_is_an_expected_one() {
    let (mut prior, mut random, mut coded) = (HeaderPrior::new(), Random::new(1), Vec::new());
    let sent = |sequence: usize, report_age: u16| Header { report_age, ..header(sequence) };
    prior.note(&sent(10, 4));
    // Each coded bit is at −3 dB, where the convolutional code fails.
    let mut read = |header: Header| {
        convolve(&header.to_bytes(), &mut coded);
        let llrs: Vec<f32> =
            coded.iter().map(|&bit| 1.0 - 2.0 * f32::from(bit) + 1.41 * random.gaussian().re).collect();
        prior.read(2, &llrs)
    };
    let answers: Vec<Header> = (0..200).filter_map(|_| read(sent(12, 5))).collect();
    assert!(answers.len() > 170 && answers.iter().all(|&header| header == sent(12, 5)), "{}", answers.len());
    for other in 13..10_000 {
        assert_eq!((read(sent(other, 4)), read(Header { run_id: other as u16, ..sent(12, 4) })), (None, None));
    }
}
