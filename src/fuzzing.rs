//! The parsers that `fuzz/` feeds. Each must return, whatever it is given.

use std::io::Cursor;
use std::path::Path;

use gcmb_blocks::beamform::{AngleBits, Precoder, ReportFormat};
use gcmb_blocks::ofdm::Header;

use crate::feedback::{bundle, datagram};
use crate::link::{ReportLog, StoredReports};
use crate::recording::{Place, sigmf, wav};
use crate::results::{PlotOptions, Quantity, Timeline};
use crate::text::{Unit, decode, parse_quantity};
use crate::trace::{self, Cleaned};
use crate::transport::packets::PacketReader;
use crate::transport::{Segment, StreamReceiver};
use crate::{Flowgraph, Result};

struct AnyFile;

impl sigmf::Folder for AnyFile {
    fn text(&self, _: &Path) -> Result<String> {
        Ok(String::new())
    }

    fn place(&self, _: &Path) -> Result<Place> {
        Ok(Place { range: 0..100_000, ..Place::default() })
    }
}

/// Runs the parser called `name`.
pub fn parse(name: &str, bytes: &[u8]) {
    // A fuzzer would hardly ever find a CRC by itself.
    let with_crc = || [bytes, &crc32fast::hash(bytes).to_le_bytes()].concat();
    let text = || decode(bytes).unwrap_or_default();
    match name {
        "header" => assert!(Header::parse(&with_crc()).is_none_or(|header| header.to_bytes()[..] == with_crc())),
        "datagram" => _ = datagram::parse(&with_crc()).map(|datagram| Precoder::new(48, 2).load(datagram.report)),
        "bundle" => {
            let (format, mut csi) = (ReportFormat::new(2, 48, AngleBits::Finest, 1), Vec::new());
            if format.is_ok_and(|format| bundle::parse(bytes, format, 2, &mut csi).is_some()) {
                _ = Precoder::new(48, 2).load(&csi);
            }
        }
        "segment" => _ = Segment::parse(bytes).map(|segment| StreamReceiver::new().accept(&segment, |_| Ok(()))),
        "packets" => {
            let mut reader = PacketReader::new();
            // Several frames, so that a packet may span them.
            let segments = bytes.split(|&byte| byte == 0xa5).filter_map(Segment::parse);
            segments.for_each(|segment| _ = reader.accept(&segment, |packet, _| assert!(packet.len() <= bytes.len())));
        }
        "flowgraph" => _ = Flowgraph::parse(&text()).and_then(|graph| graph.check()),
        "sigmf" => _ = sigmf::parse(&text(), &AnyFile, Path::new("a")),
        "wav" => _ = wav::read(Cursor::new(bytes), Place { range: 0..bytes.len() as u64, ..Place::default() }),
        "reports" => _ = StoredReports::new(ReportLog { bytes: bytes.into() }).get(0, 0),
        "trace" => {
            _ = trace::read(Cursor::new(bytes), bytes.len() as u64, None)
                .and_then(|array| Cleaned::new(array, &Default::default(), gcmb_blocks::Array::square(2)))
        }
        "log" => {
            if let Ok(timeline) = Timeline::new(&[("a".into(), text().to_string())]) {
                timeline.table(Quantity::Goodput);
                timeline.plot(Quantity::Ber).draw(PlotOptions { with_theory: false, with_footnote: true });
            }
        }
        "quantity" => {
            for unit in [Unit::None, Unit::Hertz, Unit::Decibels, Unit::Seconds, Unit::Nanoseconds] {
                assert!(parse_quantity(&text(), unit).map_or(true, f64::is_finite));
            }
        }
        other => panic!("no parser is called {other}"),
    }
}
