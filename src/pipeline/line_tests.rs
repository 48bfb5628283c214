//! What a line keeps beyond its placeholders: numbers, terms, case, marks and code.

use std::sync::Mutex;

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::*;
use crate::text::characters::is_in_word;
use crate::text::glossary::Glossary;

/// Translates word for word, and copies the words that it has no entry for.
#[derive(Default)]
struct Dictionary {
    pretokenized: bool,
    /// Added to every translation.
    ending: &'static str,
    received: Mutex<Vec<String>>,
}

const WORDS: [(&str, &str); 15] = [
    ("der", "the"),
    ("Der", "The"),
    ("Hund", "dog"),
    ("ist", "is"),
    ("nicht", "not"),
    ("grün", "green"),
    ("Baum", "tree"),
    ("Haus", "house"),
    ("3", "three"),
    // Its faults.
    ("4711", "471"),
    (",", ""),
    ("mg", "men"),
    ("\"", ""),
    ("(", ""),
    ("Fido", "Fiddle"),
];

impl Translator for Dictionary {
    fn translate(&self, sentences: &[&str], _: &Options) -> Result<Vec<Vec<Hypothesis>>> {
        self.received.lock().unwrap().extend(sentences.iter().map(|&sentence| sentence.to_owned()));
        let translate = |sentence: &&str| {
            let (mut text, mut alignment) = (String::new(), Alignment::default());
            let pieces = sentence.split_inclusive(|next| !is_in_word(next));
            for word in pieces.flat_map(|piece| {
                <[&str; 2]>::from(piece.split_at(piece.trim_end_matches(|c| !is_in_word(c)).len()))
            }) {
                let target = WORDS.iter().find(|it| it.0 == word).map_or(word, |it| it.1);
                text += target;
                if !target.trim().is_empty() {
                    alignment.weights.push(vec![(alignment.source.len(), 1.0)]);
                    alignment.source.push(word.to_owned());
                    alignment.target.push(target.to_owned());
                }
            }
            let text = text + self.ending;
            vec![Hypothesis { text, alignment: Some(alignment), ..Hypothesis::default() }]
        };
        Ok(sentences.iter().map(translate).collect())
    }

    fn pretokenized(&self) -> bool {
        self.pretokenized
    }

    fn knows_word(&self, word: &str) -> bool {
        WORDS.iter().any(|it| it.0 == word)
    }

    fn rarity(&self, word: &str) -> f32 {
        if self.knows_word(word) { 6.0 } else { 20.0 }
    }
}

impl Dictionary {
    fn line(&self, line: &str, options: &Options) -> (String, Vec<&'static str>) {
        let found = translate_with_repairs(self, &[line], options).unwrap().remove(0);
        (found.hypotheses[0].text.clone(), found.repairs.warnings().map(|it| it.name).collect())
    }

    #[track_caller]
    fn gives(&self, options: &Options, cases: &[(&str, &str)]) {
        let found: Vec<_> = cases.iter().map(|(line, _)| self.line(line, options)).collect();
        let expected: Vec<_> = cases.iter().map(|it| (it.1.to_owned(), Vec::new())).collect();
        assert_eq!(found, expected);
    }
}

#[track_caller]
fn gives(cases: &[(&str, &str)]) {
    Dictionary::default().gives(&Options::default(), cases);
}

#[test]
fn a_lost_amount_is_protected_and_a_right_one_is_left_alone() {
    gives(&[
        ("Hund 4711", "dog 4711"),
        ("Hund <b>2,5 mg</b> Haus", "dog <b>2.5 mg</b> house"),
        ("Hund 1.250,5 € Haus", "dog €1,250.5 house"),
    ]);
    let dictionary = Dictionary::default();
    dictionary.gives(&Options::default(), &[("3 Hund 1.5", "three dog 1.5")]);
    assert_eq!(dictionary.received.lock().unwrap().len(), 1);
    let inventing = Dictionary { ending: " 1990", ..Dictionary::default() };
    assert_eq!(inventing.line("Hund 7", &Options::default()).1, ["numbers"]);
}

#[test]
fn capitals_are_taken_off_and_put_back() {
    gives(&[
        ("DER HUND IST GRÜN, {name}: 5 km!", "THE DOG IS GREEN {name}: 5 km!"),
        ("Der Hund ist NICHT grün.", "The dog is NOT green."),
        ("Der Hund Ist Nicht Grün.", "The Dog Is Not Green."),
        ("Der NATO Hund ist grün.", "The NATO dog is green."),
        ("Der Hund", "The dog"),
    ]);
}

#[test]
fn marks_code_and_markup_come_through() {
    gives(&[
        ("- 1. Der Hund", "- 1. The dog"),
        ("Der (Hund) ist", "The (dog) is"),
        ("Hund: \"Der Baum. Der Hund.\"", "dog: \"The tree. The dog.\""),
        ("Hund `der Hund` /der/Hund.txt $Hund", "dog `der Hund` /der/Hund.txt $Hund"),
        (
            "<p>Hund <code>Hund</code></p><pre>Hund</pre>",
            "<p>dog <code>Hund</code></p><pre>Hund</pre>",
        ),
        (r"Hund.\nDer\nder&nbsp;Baum", r"dog.\nThe\nthe&nbsp;tree"),
        ("ist gr&uuml;n der <b>H</b>u\u{200b}nd", "is green the <b>dog</b>"),
        ("_Haus grün", "_house green"),
        (
            "Hund {n, plural, one {# Haus} other {{g, select, a {# Baum}}}}",
            "dog {n, plural, one {# house} other {{g, select, a {# tree}}}}",
        ),
    ]);
    let stopping = Dictionary { ending: ".", ..Dictionary::default() };
    stopping.gives(&Options::default(), &[("Hund<br>Haus", "dog<br>house")]);
}

#[test]
fn training_and_tokenised_text_get_none_of_that() {
    let lines = ["- DER HUND `a` 4711 &Haus", "Der Hund Ist Gr\u{ad}ün"];
    for (pretokenized, basic) in [(true, false), (false, true)] {
        let dictionary = Dictionary { pretokenized, ..Dictionary::default() };
        translate_lines(&dictionary, &lines, &Options { basic, ..Options::default() }).unwrap();
        assert_eq!(*dictionary.received.lock().unwrap(), lines);
    }
}

fn with_glossary() -> Options {
    let rows =
        [("Hund", "hound"), ("Baum", "oak"), ("Baum", "tree"), ("Fido", "Fido"), ("Bau", "Haus")];
    Options { glossary: Some(Glossary::of(&rows).into()), ..Options::default() }
}

#[test]
fn terms_are_used_whatever_the_system_makes_of_them() {
    for pretokenized in [false, true] {
        Dictionary { pretokenized, ..Dictionary::default() }.gives(
            &with_glossary(),
            &[
                ("Der Hund Fido ist der Baum", "The hound Fido is the tree"),
                ("der <b>Bau</b> {Hund} Hunde", "the <b>Haus</b> {Hund} Hunde"),
                ("Fido", "Fido"),
            ],
        );
    }
    Dictionary::default().gives(&with_glossary(), &[("DER HUND FIDO", "THE HOUND FIDO")]);
}

#[test]
fn in_any_line_tags_come_out_once_and_nested() {
    let fragments = [
        "Hund",
        "HUND",
        "Ist",
        "nicht",
        "Fido",
        "ß",
        "İ",
        "猫",
        " ",
        " ",
        " ",
        " ",
        ". ",
        ",",
        "\"",
        "(",
        ")",
        "- ",
        "4711",
        "2",
        "mg",
        "€",
        "$",
        "-",
        "&",
        "_",
        "*",
        "`",
        "#",
        "/",
        "\\n",
        "|",
        "<br>",
        "&uuml;",
        "\u{200b}",
        "{n, plural, one {",
        "}",
        "'",
        ":",
    ];
    let mut random = SmallRng::seed_from_u64(1);
    for round in 0..1500 {
        let mut part = || -> String {
            (0..random.random_range(0..7))
                .map(|_| *fragments.choose(&mut random).unwrap())
                .collect()
        };
        let tags = ["<g1>", "<g2>", "</g2>", "<x3/>", "</g1>"];
        let line = tags.iter().fold(part(), |line, tag| line + tag + &part());
        let options = Options { alignment: round % 2 == 0, ..with_glossary() };
        let (text, _) = Dictionary::default().line(&line, &options);
        let places = tags.map(|tag| text.match_indices(tag).map(|it| it.0).collect::<Vec<_>>());
        assert!(places.iter().all(|it| it.len() == 1), "{line:?} gave {text:?}");
        let [open, inner_open, inner_close, _, close] = places.map(|it| it[0]);
        let crosses = (open..close).contains(&inner_open) != (open..close).contains(&inner_close);
        assert!(open < close && inner_open < inner_close && !crosses, "{line:?} gave {text:?}");
    }
}
