//! Flowgraphs with more than one link.

use gcmb::Flowgraph;

use crate::{counts, loopback, options};

const BLOCKS: [(&str, &str); 13] = [
    ("source", "prbs_source"),
    ("fec_encoder", "fec_encoder"),
    ("mapper", "qam_mapper"),
    ("encoder", "golden_encoder"),
    ("precoder", "svd_precoder"),
    ("ofdm_tx", "ofdm_tx"),
    ("channel", "channel_emulator"),
    ("ofdm_rx", "ofdm_rx"),
    ("estimator", "channel_estimator"),
    ("decoder", "gcmb_decoder"),
    ("fec_decoder", "fec_decoder"),
    ("ber", "ber_counter"),
    ("sink", "null_sink"),
];

/// Adds a chain of these blocks, each named with a 2 at the end.
fn add_chain(graph: &mut Flowgraph, blocks: &[(&str, &str)]) {
    blocks.iter().for_each(|(name, block_type)| _ = graph.add(&format!("{name}2"), block_type));
    graph.connect(&blocks.iter().map(|(name, _)| format!("{name}2")).collect::<Vec<_>>().join(" -> "));
}

fn add_link(graph: &mut Flowgraph) -> &mut Flowgraph {
    add_chain(graph, &BLOCKS[..12]);
    graph.add("sink2", "null_sink").connect("fec_decoder2 -> sink2").connect("sink2.control -> source2.control");
    graph.connect("estimator2.csi -> precoder2.csi")
}

#[test]
fn each_link_has_its_own_settings_and_the_counts_that_it_has_alone() {
    let own = [("antennas", "3"), ("scheme", "pcmb"), ("rate", "auto"), ("feedback.loss", "0.5")];
    let mut both = loopback(&[("link.frame_symbols", "40")]);
    add_link(&mut both).add("wide", "link").set("source2.link", "wide");
    let mut alone = Flowgraph::new();
    add_link(&mut alone).set("link.frame_symbols", 40);
    for (key, value) in own {
        both.set(&format!("wide.{key}"), value);
        alone.set(&format!("{}{key}", if key.contains('.') { "" } else { "link." }), value);
    }
    let summary = both.run(&options(80)).unwrap();
    let first = loopback(&[("link.frame_symbols", "40")]).run(&options(80)).unwrap();
    assert_eq!(
        [&summary, &summary.links[0], &summary.links[1]].map(counts),
        [&first, &first, &alone.run(&options(80)).unwrap()].map(counts)
    );
    let json = serde_json::to_value(&summary).unwrap();
    assert_eq!(
        [&json["links"][1]["link"], &json["links"][1]["topology"], &json["topology"]],
        ["wide", "3x3 MIMO", "2x2 MIMO"]
    );
    assert!(summary.to_string().starts_with("[link]\nlink ") && summary.to_string().contains("\n\n[wide]\nlink "));

    let resolved = both.check().unwrap();
    assert!(resolved.contains("feedback.loss = 0.5"));
    let again = Flowgraph::parse(&resolved).unwrap().run(&options(80)).unwrap();
    assert_eq!(counts(&again.links[1]), counts(&summary.links[1]));
}

#[test]
fn two_receivers_can_share_one_transmitter() {
    let mut graph = loopback(&[("feedback.loss", "1")]);
    add_chain(&mut graph, &BLOCKS[7..12]);
    graph.connect("channel -> ofdm_rx2").add("paper", "link").set("paper.detector", "fast");
    let summary = graph.set("ofdm_rx2.link", "paper").set("channel.link", "link").run(&options(60)).unwrap();
    let [hybrid, fast] = &summary.links[..] else { panic!("{summary}") };
    assert_eq!((hybrid.frames_received, fast.frames_received, fast.bits), (60, 60, hybrid.bits));
    assert!(fast.bit_errors > 10 * hybrid.bit_errors, "{summary}");
}

#[test]
fn a_muddle_of_links_is_refused_with_the_cure() {
    let refusal = |change: fn(&mut Flowgraph) -> &mut Flowgraph| {
        let error = change(add_link(&mut loopback(&[]))).check().unwrap_err();
        assert!(error.is_bad_input());
        error.to_string()
    };
    assert!(refusal(|graph| graph).contains("name it in ofdm_tx2.link"));
    assert!(refusal(|graph| graph.add("b", "link")).contains("\"b\" has no blocks"));
    assert!(refusal(|graph| graph.add("back", "link").set("ber2.link", "bakc")).contains("back"));
    assert!(
        refusal(|graph| graph.add("b", "link").set("ber2.link", "b").set("source2.link", "link")).contains("say which")
    );
    assert!(
        refusal(|graph| graph.add("b", "link").set("ber2.link", "b").set("b.antennas", 4)).contains("b.antennas=4")
    );
    let crossing = refusal(|graph| {
        graph.add("b", "link").set("b.fft_size", 128).set("ber2.link", "b").set("ber.link", "link");
        graph.add("tap", "null_sink").set("tap.link", "b").set("fec_decoder.link", "link").connect("fec_decoder -> tap")
    });
    assert!(crossing.contains("whose frames differ"), "{crossing}");
}
