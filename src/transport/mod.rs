//! Carrying a stream of bytes over frames that may be lost, with selective-repeat ARQ. `docs/air-interface.md` gives
//! the layouts.
//!
//! The stream is sent in segments of any size, named by their offset, so a change of rate does not disturb a repeat.
//! The receiver says which of the last 256 frames were intact, and how far the stream is complete. Both ends hold one
//! [`WINDOW`] of it.

pub mod packets;
mod receiver;
mod segment;
mod sender;

pub use receiver::StreamReceiver;
pub use segment::{Body, Segment, WINDOW};
pub use sender::StreamSender;

#[cfg(test)]
mod tests {
    use gcmb_blocks::Random;
    use gcmb_blocks::modulation::fill_prbs;
    use proptest::prelude::*;

    use super::*;
    use crate::feedback::Control;

    proptest! {
        #![proptest_config(crate::seeded(40))]
        #[test]
        fn a_stream_arrives_whole_through_any_losses(seed: u64, length in 0..400_000usize, loss in 0.0..0.6, ack_loss in 0.0..0.9, delay in 1..300usize) {
            let (mut data, mut random) = (vec![0; length], Random::new(seed));
            fill_prbs(seed, &mut data);
            let (mut sender, mut receiver) = (StreamSender::new(), StreamReceiver::new());
            sender.write(&data);
            let (mut control, mut returning) = (Control::new(1, u32::MAX - 51), std::collections::VecDeque::from(vec![None; delay]));
            let (mut payload, mut received) = (Vec::new(), Vec::<u8>::new());
            for frame in 0..50_000u32 {
                let sequence = frame.wrapping_sub(50);
                sender.fill(sequence, 64 + random.bits() as usize % 3000, None, None, &mut payload);
                let intact = random.uniform() >= loss;
                control.note(sequence, intact);
                if intact {
                    receiver.accept(&Segment::parse(&payload).unwrap(), |bytes| { received.extend(bytes); Ok(()) }).unwrap();
                }
                control.delivered = receiver.delivered();
                let mut bytes = Vec::new();
                control.write(&mut bytes);
                returning.push_back((random.uniform() >= ack_loss).then_some(bytes));
                if let Some(bytes) = returning.pop_front().flatten() {
                    sender.acknowledge(&Control::parse(&bytes).unwrap());
                    sender.release(sender.delivered());
                }
                if sender.held() == 0 {
                    break;
                }
            }
            prop_assert!(sender.held() == 0 && received == data);
        }

        #[test]
        fn any_segment_leaves_the_receiver_sound(fields in proptest::collection::vec((any::<[u8; 3]>(), any::<[u64; 2]>(), 0..64u32), 50)) {
            let mut receiver = StreamReceiver::new();
            for (data, [base, offset], shift) in fields {
                let segment = Segment { base: base >> shift, offset: offset >> shift, total: None, body: Body::Data(&data) };
                let before = receiver.delivered();
                receiver.skip_to(segment.base);
                receiver.accept(&segment, |_| Ok(())).unwrap();
                prop_assert!(receiver.delivered() >= before);
            }
        }
    }
}
