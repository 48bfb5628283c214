use crate::support::{Sandbox, real_data};

const COMMAND: &str = "corpus align-sentences de fr";

fn documents() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("de", "Everest 1953\n\nHillary und Tenzing erreichten am 29. Mai den Gipfel, und Hunt wartete im Lager 4.\nEnde.\n");
    sandbox.write("fr", "Everest 1953\nHillary et Tenzing atteignirent la cime le 29 mai.\nHunt attendait au camp 4.\nFin.\n");
    sandbox
}

#[test]
fn beads_keep_the_line_numbers_and_pairs_join_their_sentences() {
    let sandbox = documents();
    let beads = sandbox.succeeds(&format!("{COMMAND} --beads")).stdout;
    assert_eq!(beads, "[0]:[0]\n[2]:[1, 2]\n[3]:[3]\n");
    sandbox.succeeds(&format!("{COMMAND} --output out.de out.fr"));
    assert_eq!(sandbox.read("out.de"), sandbox.read("de").replace("\n\n", "\n"));
    assert_eq!(sandbox.read("out.fr"), sandbox.read("fr").replace("mai.\n", "mai. "));
}

#[test]
fn gold_beads_score_both_passes() {
    let sandbox = documents();
    sandbox.write("gold", "[0]:[0]\n[2]:[1]\n[]:[2]\n");
    let json = sandbox.succeeds(&format!("{COMMAND} --gold gold --json")).stdout;
    let scores: serde_json::Value = serde_json::from_str(&json).unwrap();
    assert_eq!(
        (&scores["length"]["f1"], &scores["lexicon"]["recall"]),
        (&40.0.into(), &50.0.into())
    );
}

#[test]
fn bad_input_is_named() {
    let sandbox = documents();
    for (gold, cause) in
        [("[0]:[0]\n1-1\n", "line 2"), ("[4]:[0]\n", "only 4 and 4"), ("", "pairs no")]
    {
        sandbox.write("gold", gold);
        sandbox.fails(&format!("{COMMAND} --gold gold"), 1, &[cause]);
    }
    sandbox.fails("corpus align-sentences de", 2, &["<TGT>"]);
    sandbox.fails(&format!("{COMMAND} --output de out"), 2, &["overwritten"]);
    sandbox.write("fr", "\n");
    sandbox.fails(COMMAND, 1, &["fr has no text"]);
}

#[test]
#[ignore = "needs Text+Berg"]
fn the_lexicon_improves_on_lengths_in_textberg() {
    let [de, fr, gold] = ["textberg/dev.de", "textberg/dev.fr", "textberg/dev.defr"].map(real_data);
    let command = format!("corpus align-sentences {de} {fr} --gold {gold} --json");
    let json = Sandbox::new().succeeds(&command).stdout;
    let scores: serde_json::Value = serde_json::from_str(&json).unwrap();
    let [first, second] = ["length", "lexicon"].map(|pass| scores[pass]["f1"].as_f64().unwrap());
    assert!(second > first && second > 80.0, "{json}");
}
