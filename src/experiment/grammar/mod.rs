//! A seeded grammar of English sentences and their German translations, for the quick start.
//!
//! The German has what makes the language hard for a system that sees a few words at a time:
//! articles and adjectives agree in case, gender and number, a separable verb leaves its prefix
//! at the end of the clause, and a subordinate clause ends in its verb.

mod lexicon;

use lexicon::{Case, Gender, Noun, Verb};
use rustc_hash::FxHashSet;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::corpus::Pair;

/// An endless stream in which no source comes twice, so any parts of it are disjoint.
pub fn sentences(seed: u64) -> impl Iterator<Item = Pair> {
    let (mut grammar, mut seen) = (Grammar { seed, draws: 0 }, FxHashSet::default());
    std::iter::repeat_with(move || grammar.sentence())
        .filter(move |pair| seen.insert(pair.source.clone()))
}

/// The same words in both languages. Spaces are tidied at the end.
#[derive(Default)]
struct Phrase {
    english: String,
    german: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Determiner {
    The,
    A,
    My,
}

/// Where the German finite verb stands.
#[derive(Clone, Copy, PartialEq)]
enum Order {
    AfterSubject,
    /// Something else opens the sentence, and the verb must still come second.
    BeforeSubject,
    Last,
}

struct NounPhrase {
    determiner: Determiner,
    adjective: Option<&'static [&'static str; 2]>,
    noun: &'static Noun,
    plural: bool,
}

impl NounPhrase {
    fn inflect(&self, case: Case) -> Phrase {
        let (Noun(english, german, gender), number) = (self.noun, usize::from(self.plural));
        // The ending of "dieser", which shows case, gender and number in full.
        let strong = match (case, self.plural, gender) {
            (Case::Dative, true, _) | (Case::Accusative, false, Gender::Masculine) => "en",
            (Case::Dative, _, Gender::Feminine) | (Case::Nominative, false, Gender::Masculine) => {
                "er"
            }
            (Case::Dative, ..) => "em",
            (_, false, Gender::Neuter) => "es",
            _ => "e",
        };
        // Where "ein" and "mein" have no ending, the adjective takes it.
        let is_bare = case != Case::Dative && matches!(strong, "er" | "es");
        let weak = if self.plural || case == Case::Dative || strong == "en" { "en" } else { "e" };
        let (article, ending) = match (self.determiner, strong) {
            (Determiner::The, "e") => ("die".to_owned(), weak),
            (Determiner::The, "es") => ("das".to_owned(), weak),
            (Determiner::The, _) => (format!("d{strong}"), weak),
            (other, _) => {
                let stem = if other == Determiner::A { "ein" } else { "mein" };
                if is_bare { (stem.to_owned(), strong) } else { (format!("{stem}{strong}"), weak) }
            }
        };
        let adjective =
            self.adjective.map(|[_, stem]| format!("{stem}{ending} ")).unwrap_or_default();
        let takes_n = case == Case::Dative && self.plural && !german[1].ends_with('n');
        let german =
            format!("{article} {adjective}{}{}", german[number], if takes_n { "n" } else { "" });

        let adjective = self.adjective.map(|[word, _]| format!("{word} ")).unwrap_or_default();
        let rest = adjective + english[number];
        let article = match self.determiner {
            Determiner::The => "the",
            Determiner::A if rest.starts_with(['a', 'e', 'i', 'o', 'u']) => "an",
            Determiner::A => "a",
            Determiner::My => "my",
        };
        Phrase { english: format!("{article} {rest}"), german }
    }
}

struct Clause {
    subject: NounPhrase,
    modal: Option<&'static [[&'static str; 2]; 2]>,
    verb: &'static Verb,
    object: NounPhrase,
    place: Phrase,
}

impl Clause {
    fn arrange(&self, order: Order) -> Phrase {
        let Self { verb, place, .. } = self;
        let (subject, object) =
            (self.subject.inflect(Case::Nominative), self.object.inflect(verb.case));
        let (number, prefix) = (usize::from(self.subject.plural), verb.prefix);
        // `rest` is the part of the German verb that ends a main clause.
        let (english_verb, finite, rest) = match self.modal {
            Some([english, german]) => (
                format!("{} {}", english[number], verb.english[1]),
                german[number],
                format!("{prefix}{} ", verb.german[1]),
            ),
            None => (verb.english[number].to_owned(), verb.german[number], prefix.to_owned()),
        };
        let middle = format!("{} {}", object.german, place.german);
        Phrase {
            english: format!(
                "{} {english_verb} {} {}",
                subject.english, object.english, place.english
            ),
            german: match order {
                Order::AfterSubject => format!("{} {finite} {middle} {rest}", subject.german),
                Order::BeforeSubject => format!("{finite} {} {middle} {rest}", subject.german),
                Order::Last => format!("{} {middle} {rest}{finite}", subject.german),
            },
        }
    }
}

struct Grammar {
    seed: u64,
    draws: u64,
}

impl Grammar {
    /// From 0 to 1. A hash, so that no release of a library can change the corpus.
    fn random(&mut self) -> f64 {
        self.draws += 1;
        (xxh3_64_with_seed(&self.draws.to_le_bytes(), self.seed) >> 11) as f64
            / (1_u64 << 53) as f64
    }

    /// Favours the start of the list, as real text favours some words.
    fn pick<T>(&mut self, choices: &'static [T]) -> &'static T {
        &choices[(self.random().powi(2) * choices.len() as f64) as usize]
    }

    fn maybe<T>(&mut self, probability: f64, choices: &'static [T]) -> Option<&'static T> {
        (self.random() < probability).then(|| self.pick(choices))
    }

    fn noun_phrase(&mut self, nouns: &'static [Noun]) -> NounPhrase {
        let determiner = *self.pick(&[Determiner::The, Determiner::A, Determiner::My]);
        let noun = self.pick(nouns);
        // English must show the number, or a sentence would have two translations.
        let can_be_plural = determiner != Determiner::A && noun.0[0] != noun.0[1];
        let plural = can_be_plural && self.random() < 0.3;
        NounPhrase { determiner, adjective: self.maybe(0.4, lexicon::ADJECTIVES), noun, plural }
    }

    fn clause(&mut self, order: Order) -> Phrase {
        let verb = self.pick(lexicon::VERBS);
        let place = self.maybe(0.3, lexicon::PREPOSITIONS).map(|[english, german]| {
            let place = self.noun_phrase(lexicon::PLACES).inflect(Case::Dative);
            let german = format!("{german} {}", place.german).replace("in dem", "im");
            Phrase { english: format!("{english} {}", place.english), german }
        });
        let clause = Clause {
            subject: self.noun_phrase(lexicon::BEINGS),
            modal: self.maybe(0.3, lexicon::MODALS),
            verb,
            object: self.noun_phrase(verb.objects),
            place: place.unwrap_or_default(),
        };
        clause.arrange(order)
    }

    fn subordinate_clause(&mut self) -> Phrase {
        let ([english, german], clause) =
            (self.pick(lexicon::CONJUNCTIONS), self.clause(Order::Last));
        Phrase {
            english: format!("{english} {}", clause.english),
            german: format!("{german} {}", clause.german),
        }
    }

    fn sentence(&mut self) -> Pair {
        let (first, commas, second) = match self.random() {
            ..0.3 => (self.clause(Order::AfterSubject), ["", ""], Phrase::default()),
            ..0.5 => {
                let [english, german] = self.pick(lexicon::ADVERBS).map(str::to_owned);
                (Phrase { english, german }, ["", ""], self.clause(Order::BeforeSubject))
            }
            ..0.65 => {
                let opening =
                    Phrase { english: "I know that".into(), german: "ich weiß, dass".into() };
                (opening, ["", ""], self.clause(Order::Last))
            }
            ..0.85 => (self.clause(Order::AfterSubject), ["", ","], self.subordinate_clause()),
            _ => (self.subordinate_clause(), [",", ","], self.clause(Order::BeforeSubject)),
        };
        Pair {
            source: tidy(&format!("{}{} {}", first.english.trim_end(), commas[0], second.english)),
            target: tidy(&format!("{}{} {}", first.german.trim_end(), commas[1], second.german)),
        }
    }
}

/// Single spaces, a capital and a full stop.
fn tidy(words: &str) -> String {
    let mut sentence = words.split_whitespace().collect::<Vec<_>>().join(" ") + ".";
    sentence[..1].make_ascii_uppercase();
    sentence
}

#[cfg(test)]
mod tests {
    use super::lexicon::{ADJECTIVES, BEINGS, MODALS, VERBS};
    use super::*;

    fn old(determiner: Determiner, noun: usize, plural: bool) -> NounPhrase {
        NounPhrase { determiner, adjective: Some(&ADJECTIVES[1]), noun: &BEINGS[noun], plural }
    }

    #[test]
    fn articles_adjectives_and_nouns_agree() {
        use Determiner::{A, My, The};
        for (phrase, expected) in [
            (old(The, 0, false), "der alte Mann, den alten Mann, dem alten Mann"),
            (old(The, 1, false), "die alte Frau, die alte Frau, der alten Frau"),
            (old(The, 2, false), "das alte Kind, das alte Kind, dem alten Kind"),
            (old(The, 2, true), "die alten Kinder, die alten Kinder, den alten Kindern"),
            (old(A, 0, false), "ein alter Mann, einen alten Mann, einem alten Mann"),
            (old(A, 1, false), "eine alte Frau, eine alte Frau, einer alten Frau"),
            (old(A, 2, false), "ein altes Kind, ein altes Kind, einem alten Kind"),
            (old(My, 1, true), "meine alten Frauen, meine alten Frauen, meinen alten Frauen"),
        ] {
            let cases = [Case::Nominative, Case::Accusative, Case::Dative];
            assert_eq!(cases.map(|case| phrase.inflect(case).german).join(", "), expected);
        }
    }

    #[test]
    fn a_separable_verb_splits_in_main_clauses_only() {
        let plain = |noun| NounPhrase { adjective: None, ..old(Determiner::The, noun, false) };
        let german = |modal, order| {
            let (subject, object, place) = (plain(1), plain(0), Phrase::default());
            tidy(&Clause { subject, modal, verb: &VERBS[5], object, place }.arrange(order).german)
        };
        assert_eq!(german(None, Order::AfterSubject), "Die Frau hört dem Mann zu.");
        assert_eq!(german(None, Order::BeforeSubject), "Hört die Frau dem Mann zu.");
        assert_eq!(german(None, Order::Last), "Die Frau dem Mann zuhört.");
        assert_eq!(german(MODALS.first(), Order::AfterSubject), "Die Frau will dem Mann zuhören.");
        assert_eq!(german(MODALS.first(), Order::Last), "Die Frau dem Mann zuhören will.");
    }

    #[test]
    fn the_seed_decides_the_corpus_and_nothing_repeats() {
        let corpus = |seed| sentences(seed).take(5000).collect::<Vec<_>>();
        assert_eq!(corpus(1), corpus(1));
        assert_ne!(corpus(1), corpus(2));
        assert_eq!(
            corpus(1).into_iter().map(|pair| pair.target).collect::<FxHashSet<_>>().len(),
            5000
        );
    }
}
