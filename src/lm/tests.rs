use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::*;
use crate::text::word_ids::WordIds;

const WORDS: u32 = 40;

fn random_text(lines: usize, seed: u64) -> Vec<Vec<u32>> {
    let mut random = StdRng::seed_from_u64(seed);
    let mut line = || {
        let length = random.random_range(0..9);
        (0..length).map(|_| (random.random::<f32>().powi(4) * WORDS as f32) as u32).collect()
    };
    (0..lines).map(|_| line()).collect()
}

fn read(arpa: &str) -> crate::Result<(LanguageModel, WordIds)> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, arpa).unwrap();
    let mut ids = WordIds::default();
    Ok((LanguageModel::read_arpa(file.path(), |word| ids.intern(word))?, ids))
}

#[track_caller]
fn assert_probabilities(model: &LanguageModel, sentence: &[u32], expected: &[f32]) {
    let found: Vec<f32> = model.sentence_scores(sentence).map(|log| 10f32.powf(log)).collect();
    assert_eq!(found.len(), expected.len());
    assert!(found.iter().zip(expected).all(|(a, b)| (a / b - 1.0).abs() < 1e-5), "{found:?}");
}

#[test]
fn every_distribution_sums_to_one() {
    for (lines, order) in [(0, 3), (1, 5), (4, 5), (300, 1), (300, 2), (600, 4)] {
        let model =
            LanguageModel::train(&random_text(lines, 1), order, Smoothing::KneserNey).unwrap();
        let words = (0..WORDS).filter(|&word| model.knows(word)).chain([u32::MAX]);
        for state in (0..model.contexts.len() as u32 - 1).map(State) {
            let scores = words.clone().map(|word| model.score(state, word).0);
            let sum: f32 = scores.chain([model.end(state)]).map(|log| 10f32.powf(log)).sum();
            assert!((sum - 1.0).abs() < 1e-5, "{lines} lines, order {order}: {sum}");
        }
    }
}

#[test]
fn kneser_ney_with_fallback_discounts_matches_the_formula() {
    let model = LanguageModel::train(&[vec![0, 1], vec![1]], 2, Smoothing::KneserNey).unwrap();
    // Distinct left neighbours: word 0 has 1, word 1 has 2, the end has 1. Half is discounted.
    let [zero, one, end, unknown] = [0.5, 1.0, 0.5, 0.0].map(|kept| kept / 4.0 + 0.5 / 4.0);
    assert_probabilities(&model, &[0, 1], &[0.25 + zero / 2.0, 0.5 + one / 2.0, 0.5 + end / 2.0]);
    assert_probabilities(&model, &[7], &[unknown / 2.0, end]);
}

#[test]
fn stupid_backoff_gives_relative_frequencies() {
    let text = [vec![0, 1], vec![0, 1], vec![0, 2], vec![1]];
    let model = LanguageModel::train(&text, 3, Smoothing::StupidBackoff).unwrap();
    assert_probabilities(&model, &[0, 1], &[3.0 / 4.0, 2.0 / 3.0, 1.0]);
    assert_probabilities(&model, &[0], &[3.0 / 4.0, 0.4 * 0.4 * 4.0 / 11.0]);
}

#[test]
fn histories_that_the_model_cannot_tell_apart_share_a_state() {
    let model =
        LanguageModel::train(&[vec![0, 1, 2], vec![3, 4]], 3, Smoothing::KneserNey).unwrap();
    let after = |words: &[u32]| words.iter().fold(model.begin(), |at, &w| model.score(at, w).1);
    assert_eq!(after(&[3, 1]), after(&[4, 1]));
    assert_ne!(after(&[3, 1]), after(&[0, 1]));
    assert_eq!(after(&[0, 99]), State::default());
}

#[test]
fn arpa_keeps_every_score_and_words_that_look_like_markers() {
    let odd = ["<s>", "</s>", "<unk>", "<UNK>", "\\<s>", "|||", "\\end\\", "a\u{a0}b"];
    let words: Vec<_> =
        odd.map(String::from).into_iter().chain((8..WORDS).map(|n| n.to_string())).collect();
    for (order, smoothing) in
        [(1, Smoothing::KneserNey), (4, Smoothing::KneserNey), (3, Smoothing::StupidBackoff)]
    {
        let model = LanguageModel::train(&random_text(200, 2), order, smoothing).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("lm.arpa");
        model.write_arpa(&path, &words).unwrap();
        let id_of = |word: &str| words.iter().position(|known| known == word).unwrap() as u32;
        let copy = LanguageModel::read_arpa(&path, id_of).unwrap();
        for sentence in random_text(200, 3) {
            assert!(model.sentence_scores(&sentence).eq(copy.sentence_scores(&sentence)));
        }
    }
}

const PRUNED: &str = "a comment\n\\data\\\nngram 1=5\nngram 2=2\nngram 3=1\n\n\\1-grams:\n\
    -3 <unk> -0.5\n-inf <s> -0.25\n-1 </s>\n-1 a -0.125\n-2 b -1\n\n\
    \\2-grams:\n-0.5 <s> a -2\n-0.75 <unk> b\n\n\\3-grams:\n-0.25 <s> a b\n\n\\end\\\n";

#[test]
fn a_pruned_model_may_lack_suffixes_and_use_the_unknown_word_as_context() {
    let (model, mut ids) = read(PRUNED).unwrap();
    let mut scores = |line| model.sentence_scores(&ids.intern_line(line)).collect::<Vec<_>>();
    assert_eq!(scores("a b"), [-0.5, -0.25, -2.0]);
    assert_eq!(scores("a new b"), [-0.5, -5.125, -0.75, -2.0]);
}

#[test]
fn a_faulty_arpa_file_is_refused_with_the_cause() {
    for (good, bad, cause) in [
        ("\\data\\", "", "no \\data\\"),
        ("\\end\\", "", "no \\end\\"),
        ("</s>", "c", "no </s>"),
        ("2=2", "2=3", "found 2 2-grams"),
        ("2=2", "2=x", "line 4: expected ngram 2=COUNT"),
        ("-2 b", "NaN b", "line 12: \"NaN\" is not a number"),
        ("-2 b", "2 b", "above zero"),
        ("-2 b", "-2 a", "twice"),
        ("<s> a b", "<s> b b", "context"),
        ("<s> a b", "<s> a c", "\"c\" is not among"),
        ("<s> a b", "<s> a", "3 words"),
    ] {
        let message = read(&PRUNED.replace(good, bad)).err().unwrap().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn the_binary_form_round_trips_and_survives_any_damage() {
    let model = LanguageModel::train(&random_text(4, 4), 3, Smoothing::KneserNey).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("lm.bin");
    model.save(&path).unwrap();
    assert_eq!(LanguageModel::load(&path, None).unwrap(), model);
    let bytes = std::fs::read(&path).unwrap();
    let load = |bytes: &[u8]| {
        std::fs::write(&path, bytes).unwrap();
        LanguageModel::load(&path, None)
    };
    let content = bytes.len() - 8;
    for at in (0..content).step_by(3) {
        assert!(load(&bytes[..at]).is_err());
        let mut altered = bytes.clone();
        altered[at] ^= 0x11;
        assert!(load(&altered).is_err());
        // With a matching checksum it may load, and then it must still answer.
        let checksum = xxhash_rust::xxh3::xxh3_64(&altered[..content]);
        altered[content..].copy_from_slice(&checksum.to_le_bytes());
        if let Ok(model) = load(&altered) {
            let text = random_text(8, 4);
            assert!(text.iter().flat_map(|line| model.sentence_scores(line)).all(f32::is_finite));
        }
    }
}
