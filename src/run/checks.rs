//! Faults in the data that training would not notice, and that spoil the model or its scores.
//! The checks watch the pass that reads each corpus anyway, and give warnings.

use rustc_hash::{FxHashMap, FxHashSet};

use super::corpora::{Corpus, names};
use super::scan::has_empty_side;
use crate::Result;
use crate::corpus::profile::Profile;
use crate::corpus::shifts::{Finding, ShiftFinder};
use crate::corpus::{Pair, fingerprint};
use crate::events::counted;

/// Real test sets share a few short pairs with any large corpus.
const MOST_SEEN_SHARE: f64 = 0.05;
/// Corpora for rewriting in one language have many copies, but not so many.
const SAME_SHARE: f64 = 0.9;
/// The sides can be told apart, or are swapped, if this share of the pairs say so.
const CLEAR_SHARE: f64 = 0.8;
/// How many pairs languages are learned from, and how many are judged.
const SAMPLE_PAIRS: usize = 2000;
/// After the first half of the sample, one pair in this many joins it.
const SAMPLE_STEP: usize = 50;

#[derive(Default)]
pub struct Checks {
    sets: Vec<ScoredSet>,
    /// The targets that go with each source in the sets, and whether training has that pair.
    wanted: FxHashMap<u128, FxHashMap<u128, bool>>,
    trained: Vec<Trained>,
    warnings: Vec<String>,
}

/// A validation or test set.
struct ScoredSet {
    kind: &'static str,
    name: String,
    target_language: Option<String>,
    sample: Vec<Pair>,
    /// Of the source and the target of each pair.
    fingerprints: Vec<[u128; 2]>,
}

struct Trained {
    target_language: Option<String>,
    sample: Vec<Pair>,
}

/// What is gathered about any one corpus as it is read.
#[derive(Default)]
pub struct Watch {
    shifts: ShiftFinder,
    sample: Vec<Pair>,
    pairs: usize,
}

impl Checks {
    /// Before any training text. `kind` is "validation" or "test".
    pub fn add_set(
        &mut self,
        kind: &'static str,
        name: &str,
        language: Option<&str>,
        pairs: &[Pair],
    ) {
        let mut watch = Watch::default();
        pairs.iter().for_each(|pair| watch.see(pair));
        let sample = self.report(watch, &format!("the {kind} set, {name},"));
        let usable = pairs.iter().filter(|pair| !has_empty_side(pair));
        let of_pair = |pair: &Pair| [&pair.source, &pair.target].map(|it| fingerprint::letters(it));
        let fingerprints: Vec<_> = usable.map(of_pair).collect();
        for &[source, target] in &fingerprints {
            self.wanted.entry(source).or_default().insert(target, false);
        }
        let (name, target_language) = (name.to_owned(), language.map(str::to_owned));
        self.sets.push(ScoredSet { kind, name, target_language, sample, fingerprints });
    }

    /// Takes each pair of a training corpus, in order.
    pub fn see(&mut self, watch: &mut Watch, pair: &Pair) {
        watch.see(pair);
        if !self.wanted.is_empty()
            && let Some(targets) = self.wanted.get_mut(&fingerprint::letters(&pair.source))
            && let Some(is_seen) = targets.get_mut(&fingerprint::letters(&pair.target))
        {
            *is_seen = true;
        }
    }

    pub fn end_corpus(&mut self, watch: Watch, corpus: &Corpus) {
        let sample = self.report(watch, &format!("the training corpus, {},", names(&corpus.train)));
        self.trained.push(Trained { target_language: corpus.target_language.clone(), sample });
    }

    /// Reads the validation and training text of `corpora`, for a caller that does not.
    pub fn read(&mut self, corpora: &[Corpus]) -> Result<()> {
        for corpus in corpora.iter().filter(|corpus| !corpus.valid.is_empty()) {
            let pairs: Vec<_> = corpus.pairs(&corpus.valid)?.collect::<Result<_>>()?;
            let language = corpus.target_language.as_deref();
            self.add_set("validation", &names(&corpus.valid), language, &pairs);
        }
        for corpus in corpora.iter().filter(|corpus| !corpus.train.is_empty()) {
            let mut watch = Watch::default();
            for pair in corpus.pairs(&corpus.train)? {
                self.see(&mut watch, &pair?);
            }
            self.end_corpus(watch, corpus);
        }
        Ok(())
    }

    pub fn into_warnings(self) -> Vec<String> {
        let languages: Vec<_> = match self.sets.is_empty() {
            true => Vec::new(),
            false => self.trained.iter().map(|it| Languages::learn(&it.sample)).collect(),
        };
        let mut warnings = self.warnings;
        for ScoredSet { kind, name, target_language, sample, fingerprints } in &self.sets {
            let seen = fingerprints.iter().filter(|[a, b]| self.wanted[a][b]).count();
            // An experiment has its own, stricter search for test sentences.
            if *kind != "test" && seen as f64 > MOST_SEEN_SHARE * fingerprints.len() as f64 {
                warnings.push(format!(
                    "{seen} of the {} in {name} are in the training text, which flatters the \
                     scores\n  to take them out of it, run vertere corpus clean with --exclude",
                    counted(fingerprints.len(), "validation pair")
                ));
            }
            let alike = self.trained.iter().zip(&languages);
            let mut alike =
                alike.filter(|(it, _)| it.target_language == *target_language).peekable();
            let is_swapped =
                |it: &Option<Languages>| it.as_ref().is_some_and(|it| it.are_swapped(sample));
            if alike.peek().is_some() && alike.all(|(_, languages)| is_swapped(languages)) {
                warnings.push(format!(
                    "the {kind} set, {name}, seems to have its sides swapped: its source is in the \
                     language of the training corpus's target\n  give the source first in both; \
                     in one file, --langs chooses the direction"
                ));
            }
        }
        warnings
    }

    /// Adds the warnings that need no other corpus, and gives the sample.
    fn report(&mut self, Watch { shifts, sample, .. }: Watch, subject: &str) -> Vec<Pair> {
        if sample.iter().filter(|it| is_copy(it)).count() as f64 > SAME_SHARE * sample.len() as f64
        {
            self.warnings.push(format!(
                "{subject} has the same text on both sides\n  one side must translate the other: \
                 check the names of the files"
            ));
        }
        self.warnings.extend(shifts.finish().map(|finding| misaligned(subject, finding)));
        sample
    }
}

fn is_copy(pair: &Pair) -> bool {
    fingerprint::letters(&pair.source) == fingerprint::letters(&pair.target)
}

fn misaligned(subject: &str, finding: Finding) -> String {
    let Finding::Shifted { lines, by, reaches_the_end } = finding else {
        return format!(
            "{subject} seems misaligned from line 1 on: a source has no more to do with its target \
             than with the next\n  check that the sides translate each other, and are in one order"
        );
    };
    let end = if reaches_the_end { String::new() } else { format!(" to about line {}", lines.end) };
    format!(
        "{subject} seems misaligned from about line {}{end}: each translation stands {} too {}\n  \
         look there for a line that one side lacks; vertere corpus align-sentences pairs them anew",
        lines.start,
        counted(by.unsigned_abs(), "line"),
        if by > 0 { "late" } else { "early" }
    )
}

impl Watch {
    fn see(&mut self, pair: &Pair) {
        self.shifts.see(pair);
        self.pairs += 1;
        let is_due = self.sample.len() < SAMPLE_PAIRS / 2 || self.pairs.is_multiple_of(SAMPLE_STEP);
        if is_due && self.sample.len() < SAMPLE_PAIRS && !has_empty_side(pair) {
            self.sample.push(pair.clone());
        }
    }
}

/// What the two sides of a training corpus look like.
struct Languages {
    source: Profile,
    target: Profile,
}

impl Languages {
    /// `None` if pairs that it did not learn from cannot be told from their reverse.
    fn learn(sample: &[Pair]) -> Option<Self> {
        let (tried, learned) = sample.split_at(sample.len() / 5);
        let languages = Self {
            source: Profile::of(learned.iter().map(|pair| pair.source.as_str())),
            target: Profile::of(learned.iter().map(|pair| pair.target.as_str())),
        };
        let reversed: Vec<_> = tried.iter().cloned().map(Pair::reversed).collect();
        languages.are_swapped(&reversed).then_some(languages)
    }

    fn are_swapped(&self, pairs: &[Pair]) -> bool {
        let as_source = |text| self.source.fit(text).in_context - self.target.fit(text).in_context;
        // Translation memories hold many untranslated copies, which have no direction.
        let different: FxHashSet<&Pair> = pairs.iter().filter(|pair| !is_copy(pair)).collect();
        let swapped = different.iter().filter(|it| as_source(&it.target) > as_source(&it.source));
        swapped.count() as f64 > CLEAR_SHARE * different.len() as f64
    }
}
