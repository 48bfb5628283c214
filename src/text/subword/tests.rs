use rand::seq::IndexedRandom;

use super::*;

#[rustfmt::skip]
const FRAGMENTS: [&str; 36] = [
    "the", "then", "Haus", "aaaa", "größer", "e\u{301}", "猫", "喜欢", "кот", "नमस्ते", "42", ".", "?!",
    " ", " ", " ", " ", "  ", "\t", "\u{a0}", "\u{3000}", "\r", "\n", "\u{0}", "▁", "<s>", "</s>",
    "<unk>", "@@", "<0x41>", "&quot;", "\u{301}", "👩‍🔬", "\u{fffd}", "Ω", "\u{10ffff}",
];

fn texts(fragments: &[&str], seed: u64) -> Vec<String> {
    let mut random = SmallRng::seed_from_u64(seed);
    let mut text = |length| (0..length).map(|_| *fragments.choose(&mut random).unwrap()).collect();
    (0..400).map(|index| text(index % 12)).collect()
}

/// The last few fragments stay unseen.
fn trained(size: usize) -> Subwords {
    let corpus = texts(&FRAGMENTS[..32], 1);
    Subwords::train(&corpus.iter().map(String::as_str).collect::<Vec<_>>(), size).unwrap()
}

fn pieces(subwords: &Subwords, text: &str) -> Vec<String> {
    subwords.encode(text).into_iter().map(|id| subwords.piece(id)).collect()
}

#[test]
fn decoding_gives_any_text_back_and_no_text_gives_a_marker() {
    for size in [259, 270, 340, usize::MAX] {
        let subwords = trained(size);
        assert!(subwords.size() <= size);
        for (text, seed) in texts(&FRAGMENTS, 2).iter().zip(0..) {
            for ids in [subwords.encode(text), subwords.encode_with_dropout(text, 0.3, seed)] {
                assert_eq!(subwords.decode(&ids), nfc(text));
                assert!(ids.iter().all(|&id| id >= FIRST_BYTE), "{text:?}");
            }
        }
    }
}

#[test]
fn the_tokenizers_library_reads_the_file_and_agrees() {
    for size in [280, 600] {
        let subwords = trained(size);
        let library: tokenizers::Tokenizer = subwords.to_json().parse().unwrap();
        for text in texts(&FRAGMENTS, 3) {
            let ids = subwords.encode(&text);
            assert_eq!(library.encode(text.as_str(), true).unwrap().get_ids(), ids, "{text:?}");
            assert_eq!(library.decode(&ids, true).unwrap(), nfc(&text));
        }
    }
}

#[test]
fn training_is_deterministic() {
    for size in [275, 400] {
        assert_eq!(trained(size).to_json(), trained(size).to_json());
    }
}

#[test]
fn words_split_from_punctuation_and_what_is_seen_once_is_not_merged() {
    let subwords = Subwords::train(&["dog, dog.", "a dog. fix"], 1000).unwrap();
    assert_eq!(pieces(&subwords, "dog dog."), ["▁dog", "▁dog", "."]);
    assert_eq!(pieces(&subwords, "fixé"), ["▁", "f", "i", "x", "<0xC3>", "<0xA9>"]);
    let words = subwords.words(&subwords.encode("fixé, dog 猫犬"));
    let words: Vec<_> = words.iter().map(|word| (&*word.text, word.tokens.clone())).collect();
    assert_eq!(words, [("fixé", 1..6), (",", 6..7), ("dog", 7..8), ("猫", 9..12), ("犬", 12..15)]);
}

#[test]
fn dropout_follows_its_seed_and_its_rate() {
    let subwords = trained(600);
    let text = "then the Haus größer ".repeat(20);
    let encode = |rate, seed| subwords.encode_with_dropout(&text, rate, seed);
    assert_eq!(encode(0.1, 1), encode(0.1, 1));
    assert_ne!(encode(0.1, 1), encode(0.1, 2));
    assert_eq!(encode(1e-9, 1), subwords.encode(&text));
    assert!(encode(0.1, 1).len() < encode(0.5, 1).len());
    assert_eq!(encode(1.0, 1).len(), 1 + text.chars().count());
}

#[test]
fn a_vocabulary_survives_storage_and_damage_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let separate = Vocabulary::separate(trained(300), trained(400));
    separate.save(folder.path()).unwrap();
    assert_eq!(Vocabulary::load(folder.path(), false).unwrap(), separate);
    assert_eq!(Vocabulary::load(folder.path(), true).unwrap().target(), separate.source());

    let json = trained(400).to_json();
    for broken in [
        json.replace("\"<s>\":1", "\"<s>\":9999"),
        json.replace("<0x07>", "bell"),
        json.replace("\"merges\":[", "\"merges\":[[\"q\",\"q\"],"),
        json.replace("Isolated", "Removed"),
        json[..100].to_owned(),
    ] {
        std::fs::write(folder.path().join("tokenizer.json"), broken).unwrap();
        let error = Vocabulary::load(folder.path(), true).unwrap_err().to_string();
        assert!(error.contains("tokenizer.json is damaged"), "{error}");
    }
}

#[test]
fn a_size_with_no_room_for_text_is_refused() {
    assert!(Subwords::train(&["a"], 258).unwrap_err().to_string().contains("too small"));
}

#[test]
fn a_tag_is_one_token_here_and_in_the_tokenizers_library() {
    let languages = ["de".to_owned(), "pt-BR".to_owned()];
    let subwords = Subwords::train_with_tags(&[">>de<< a dog, a dog"], 300, &languages).unwrap();
    assert_eq!(pieces(&subwords, ">>pt-BR<< a dog"), ["▁>>pt-BR<<", "▁a", "▁dog"]);
    let library: tokenizers::Tokenizer = subwords.to_json().parse().unwrap();
    for text in [">>de<< a dog", ">>fr<< a dog", "a >>de<< dog", ">>de<<"] {
        let ids = subwords.encode(text);
        assert_eq!(library.encode(text, true).unwrap().get_ids(), ids, "{text:?}");
        assert_eq!(subwords.decode(&subwords.encode_with_dropout(text, 0.5, 1)), text);
    }
}

/// The tokenizers of the tiny fine-tuned models: a `tokenizer.json`, SentencePiece's BPE, and
/// byte-level BPE.
fn imported() -> [Vocabulary; 3] {
    ["t5", "nllb", "bart"].map(|family| {
        let folder = format!("{}/tests/format-2/pretrained-{family}", env!("CARGO_MANIFEST_DIR"));
        Vocabulary::load(folder.as_ref(), true).unwrap()
    })
}

#[test]
fn no_text_gives_a_control_token_of_a_pretrained_model_and_known_text_comes_back() {
    let more = ["<pad>", "<extra_id_0>", "deu_Latn", "seven", "vier", "ü", "eeee"];
    for vocabulary in imported() {
        let subwords = vocabulary.source();
        for text in texts(&[&FRAGMENTS[..], &more].concat(), 7) {
            let ids = subwords.encode(&text);
            let is_text =
                |&id: &u32| !subwords.controls.contains(&id) || subwords.piece(id) == "<unk>";
            assert!(ids.iter().all(is_text), "{text:?}");
            let known: String =
                text.chars().filter(|&it| it != '▁' && subwords.knows(it)).collect();
            let back = subwords.decode(&subwords.encode(&known));
            assert!(back.split_whitespace().eq(known.split_whitespace()), "{known:?} {back:?}");
        }
        assert!(vocabulary.has_word("seven") && !vocabulary.has_word("neves"));
    }
}

#[test]
fn sentencepiece_joins_the_best_pair_first_and_the_leftmost_at_a_tie() {
    let field = |bytes: &[u8]| [&[0x0a, bytes.len() as u8], bytes].concat();
    let piece = |(text, score): (&str, f32)| {
        field(&[&field(text.as_bytes())[..], &[0x15], &score.to_le_bytes()].concat())
    };
    let pieces =
        [("bc", -1.0), ("ab", -2.0), ("aa", -3.0), ("▁aa", -4.0), ("a", -5.0), ("▁", -5.0)];
    let is_bpe = [0x12, 2, 0x18, 2];
    let file: Vec<u8> = pieces.into_iter().flat_map(piece).chain(is_bpe).collect();
    let model = SentencePiece::parse(&file).unwrap();
    for (text, expected) in [("abc", " |a|bc"), ("aaa", " aa|a"), ("x猫ab", " |x猫|ab"), ("", "")]
    {
        let mut found = Vec::new();
        model.split(text, |piece| found.push(piece.to_owned()));
        assert_eq!(found.join("|"), expected);
    }
}
