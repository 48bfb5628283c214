use std::sync::Mutex;

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::*;

/// Puts words in capitals, and each colour behind the word that follows it, as French would.
/// It knows ASCII, and takes eight words at most.
#[derive(Default)]
struct Fake {
    garbles_stand_ins: bool,
    has_no_alignment: bool,
    knows_nouns: bool,
    pretokenized: bool,
    /// Given in place of any translation.
    fixed_output: Option<&'static str>,
    received: Mutex<Vec<String>>,
}

impl Fake {
    fn hypothesis(&self, sentence: &str, aligned: bool) -> Hypothesis {
        let spaced = sentence.replace('.', " .").replace(',', " ,").replace('!', " !");
        let source: Vec<String> = spaced.split_whitespace().map(str::to_owned).collect();
        let mut order: Vec<usize> = (0..source.len()).collect();
        (1..source.len())
            .filter(|&at| source[at - 1] == "red")
            .for_each(|at| order.swap(at - 1, at));
        let is_stand_in =
            |word: &str| word.starts_with(|first: char| first.is_uppercase() || first.is_numeric());
        let translate = |&at: &usize| match &source[at] {
            word if self.garbles_stand_ins && is_stand_in(word) => "THING".to_owned(),
            word => word.to_uppercase(),
        };
        let target: Vec<String> = order.iter().map(translate).collect();
        let text = target.join(" ").replace(" .", ".").replace(" ,", ",").replace(" !", "!");
        let row = |&from: &usize| vec![(from, 1.0)];
        let weights = order.iter().map(row).collect();
        Hypothesis {
            text: self.fixed_output.map_or(text, str::to_owned),
            score: -1.0,
            alignment: aligned.then_some(Alignment { source, target, weights }),
            ..Hypothesis::default()
        }
    }

    fn line(&self, line: &str) -> (String, Repairs) {
        let mut found =
            translate_with_repairs(self, &[line], &Options::default()).unwrap().remove(0);
        (found.hypotheses.remove(0).text, found.repairs)
    }

    #[track_caller]
    fn gives(&self, cases: &[(&str, &str)]) {
        for (line, expected) in cases {
            assert_eq!(self.line(line).0, *expected);
        }
    }
}

impl Translator for Fake {
    fn translate(&self, sentences: &[&str], options: &Options) -> Result<Vec<Vec<Hypothesis>>> {
        self.received.lock().unwrap().extend(sentences.iter().map(|&sentence| sentence.to_owned()));
        let hypotheses = |sentence: &&str| {
            let best = self.hypothesis(sentence, options.alignment && !self.has_no_alignment);
            let score = -(sentence.len() as f64);
            let second = Hypothesis { text: best.text.to_lowercase(), score, ..best.clone() };
            [best, second].into_iter().take(options.n_best).collect()
        };
        Ok(sentences.iter().map(hypotheses).collect())
    }

    fn pretokenized(&self) -> bool {
        self.pretokenized
    }

    fn fits(&self, sentence: &str) -> bool {
        sentence.split_whitespace().count() <= 8
    }

    fn knows(&self, character: char) -> bool {
        character.is_ascii()
    }

    fn knows_word(&self, word: &str) -> bool {
        self.knows_nouns && ["tree", "horse"].contains(&word)
    }
}

fn garbling() -> Fake {
    Fake { garbles_stand_ins: true, ..Fake::default() }
}

#[test]
fn ordinary_sentences_reach_the_system_once_and_unchanged() {
    let lines = ["A man's \"dog\" is 50% wolf.", "Mr. Li (42) & Co.  win"];
    let fake = Fake::default();
    translate_lines(&fake, &lines, &Options::default()).unwrap();
    assert_eq!(*fake.received.lock().unwrap(), lines);
}

#[test]
fn lines_with_nothing_to_translate_are_copied() {
    let lines = [
        "",
        " \t",
        "12:30 – 4,5 %",
        "😀",
        "https://example.org/a",
        "%s: %d",
        "<br/>",
        "Привет, мир!",
    ];
    let fake = Fake::default();
    fake.gives(&lines.map(|line| (line, line)));
    assert!(fake.received.lock().unwrap().is_empty());
}

#[test]
fn paragraphs_are_split_and_joined_again() {
    Fake::default().gives(&[
        ("  It is late. Go!\tNow. 42. ", "  IT IS LATE. GO!\tNOW. 42. "),
        ("<p>One.</p><p>Two. 😀 Three.</p>", "<p>ONE.</p><p>TWO. 😀 THREE.</p>"),
        ("one\ntwo\rthree\u{2028}four", "ONE TWO THREE FOUR"),
    ]);
    let unsplit = Options { split_sentences: false, ..Options::default() };
    for (pretokenized, options) in [(false, unsplit), (true, Options::default())] {
        let fake = Fake { pretokenized, ..Fake::default() };
        translate_lines(&fake, &["One . Two ."], &options).unwrap();
        assert_eq!(*fake.received.lock().unwrap(), ["One . Two ."]);
    }
}

#[test]
fn the_space_between_sentences_follows_the_target_script() {
    let fixed = |text| Fake { fixed_output: Some(text), ..Fake::default() };
    fixed("好。").gives(&[("One. Two.", "好。好。")]);
    fixed("Good").gives(&[("one。two", "Good。 Good")]);
}

#[test]
fn a_long_sentence_is_translated_in_parts_with_no_word_lost() {
    let line = "aa bb cc dd ee, ff gg hh ii jj kk ll mm nn oo pp qq rr ss tt uu vv ww xx";
    let fake = Fake::default();
    let (text, repairs) = fake.line(line);
    assert_eq!((text, repairs.too_long), (line.to_uppercase(), 1));
    assert!(fake.received.lock().unwrap().iter().all(|part| fake.fits(part)));
}

#[test]
fn spans_cause_no_cut_until_there_are_hundreds() {
    let (text, repairs) = Fake::default().line("aa bb cc dd {x} ee ff gg hh");
    assert_eq!((&*text, repairs.too_long), ("AA BB CC DD {x} EE FF GG HH", 0));
    let crowded = format!("aa{} bb", " 😀".repeat(20_000));
    assert_eq!(Fake::default().line(&crowded).0, crowded.to_uppercase());
}

#[test]
fn output_is_never_blank_and_never_breaks_the_line() {
    let fixed = |text| Fake { fixed_output: Some(text), ..Fake::default() };
    fixed("a\nb\r\u{85}c\n").gives(&[("text", "a b  c")]);
    let (text, repairs) = fixed(" \n").line("some %s text");
    assert_eq!((&*text, repairs.untranslated), ("some %s text", 1));
}

#[test]
fn spans_keep_their_places_with_or_without_stand_ins() {
    for fake in [Fake::default(), garbling()] {
        fake.gives(&[
            (
                "see https://example.org/a.b, or mail a@b.org.",
                "SEE https://example.org/a.b, OR MAIL a@b.org.",
            ),
            ("%(name)s has %1$d of \"{what}\" now", "%(name)s HAS %1$d OF \"{what}\" NOW"),
            ("%s and %s", "%s AND %s"),
            ("we 👩‍🔬 like it😀, yes 🎉!", "WE 👩‍🔬 LIKE IT😀, YES 🎉!"),
            ("meet Dvořák in Нижний Новгород for €ten", "MEET Dvořák IN Нижний Новгород FOR €TEN"),
            ("he said “go on” twice", "HE SAID “GO ON” TWICE"),
            ("don’t hy\u{ad}phen\u{a0}it", "DON'T HYPHEN IT"),
        ]);
    }
}

#[test]
fn an_unseen_stop_takes_the_place_of_the_systems_own() {
    let fake = Fake::default();
    fake.gives(&[
        ("so tired…", "SO TIRED…"),
        ("learn 中文。", "LEARN 中文。"),
        ("go 😀！", "GO 😀！"),
    ]);
    let asking = Fake { fixed_output: Some("Müde?"), ..Fake::default() };
    asking.gives(&[("tired？", "Müde？")]);
    assert_eq!(*asking.received.lock().unwrap(), ["tired?"]);
}

#[test]
fn a_url_gains_no_ending() {
    let possessive = Fake { fixed_output: Some("Tom's house"), ..Fake::default() };
    possessive.gives(&[("house of {name}", "{name}'s house")]);
    assert!(!possessive.line("house of https://a.org/x").0.contains("x's"));
}

#[test]
fn spans_move_with_the_words_around_them() {
    Fake::default().gives(&[
        ("a red {thing} here", "A {thing} RED HERE"),
        ("a red 🔴 car here", "A CAR RED 🔴 HERE"),
        ("<b>red</b> <i>car</i> here", "<i>CAR</i> <b>RED</b> HERE"),
        ("a <a href=\"x\">red car</a>.", "A <a href=\"x\">CAR RED</a>."),
        ("a [red car](https://a.org/b) here", "A [CAR RED](https://a.org/b) HERE"),
        ("a <i></i>car here", "A <i></i>CAR HERE"),
        ("<b>the red</b> <i>car here</i>", "<b>THE </b>CAR RED<i> HERE</i>"),
    ]);
}

#[test]
fn unnumbered_arguments_keep_their_order() {
    let swapping = Fake { fixed_output: Some("25 by Tom"), ..Fake::default() };
    swapping.gives(&[("%1$s has %2$d", "%2$d by %1$s"), ("%s has %d", "%s by %d")]);
}

#[test]
fn appending_is_the_last_resort_and_is_counted() {
    let fake = Fake { has_no_alignment: true, ..garbling() };
    let (text, repairs) = fake.line("{a} gave {b} to {c}.");
    assert_eq!((&*text, repairs.protected, repairs.appended), ("{a} GAVE TO {c}. {b}", 3, 1));
    assert_eq!(garbling().line("{a} gave {b} to {c}.").1.appended, 0);
}

#[test]
fn nouns_stand_in_where_names_are_not_copied() {
    let fake = Fake { has_no_alignment: true, knows_nouns: true, ..garbling() };

    fake.gives(&[("a red {thing} here", "A {thing} RED HERE")]);
    assert!(fake.received.lock().unwrap().last().unwrap().contains("horse"));
}

#[test]
fn alignments_cover_the_whole_line_with_its_spans() {
    let options = Options { alignment: true, ..Options::default() };
    let found = translate_lines(&Fake::default(), &["Go 😀 on. A red {x}"], &options).unwrap();
    let alignment = found[0][0].alignment.as_ref().unwrap();
    assert_eq!(alignment.source, ["Go", "😀", "on", ".", "A", "red", "{x}"]);
    assert_eq!(alignment.target, ["GO", "😀", "ON", ".", "A", "{x}", "RED"]);
    assert_eq!(alignment.links(), [[0, 0], [1, 1], [2, 2], [3, 3], [4, 4], [5, 6], [6, 5]]);
}

#[test]
fn the_n_best_of_a_line_combine_those_of_its_sentences() {
    let options = Options { n_best: 3, ..Options::default() };
    let found = translate_lines(&Fake::default(), &["Longer. Go."], &options).unwrap().remove(0);
    let found: Vec<_> = found.iter().map(|found| (&*found.text, found.score)).collect();
    assert_eq!(found, [("LONGER. GO.", -2.0), ("LONGER. go.", -4.0), ("longer. GO.", -8.0)]);
}

#[test]
fn in_any_line_each_span_comes_out_exactly_once() {
    let spans = ["%s", "%(n)d", "{name}", "😀", "<b>", "</b>", "<br/>", "ж", "猫", "§", "&amp;"];
    let others =
        ["red", "car", "Tom", "25", " ", " ", " ", " ", ".", "!", ",", "\"", "(", ")", "\t", "。"];
    let mut random = SmallRng::seed_from_u64(1);
    let mut line = |length| -> String {
        let fragment = |_| {
            let kind: &[&str] = if random.random_bool(0.3) { &spans } else { &others };
            *kind.choose(&mut random).unwrap()
        };
        // A digit before `%s` and a letter after it make it a percentage.
        (0..length).map(fragment).collect::<String>().replace("5%", "5 %")
    };
    let lines: Vec<String> = (0..1500).map(|index| line(index % 50)).collect();
    let lines: Vec<&str> = lines.iter().map(String::as_str).collect();
    let options = Options { alignment: true, n_best: 2, ..Options::default() };
    let misaligned = Fake { fixed_output: Some("ä Tom, 25"), ..Fake::default() };
    for fake in
        [Fake::default(), garbling(), Fake { has_no_alignment: true, ..garbling() }, misaligned]
    {
        let found = translate_lines(&fake, &lines, &options).unwrap();
        assert_eq!(found.len(), lines.len());
        for (line, hypotheses) in lines.iter().zip(found) {
            for Hypothesis { text, .. } in hypotheses {
                let counts = |text: &str| spans.map(|span| text.matches(span).count());
                assert_eq!(counts(&text), counts(line), "{line:?} gave {text:?}");
                assert_eq!(text.trim().is_empty(), line.trim().is_empty());
            }
        }
    }
}
