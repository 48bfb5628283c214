//! A network with its vocabulary: text in, text out.

use std::path::Path;
use std::sync::Arc;

use rayon::prelude::*;
use serde_json::Map;

use super::batching::Batching;
use super::generation::Generation;
use super::search::{self, Found};
use super::seq2seq::{END, Seq2Seq};
use crate::Result;
use crate::corpus::Pair;
use crate::pipeline::{Alignment, Hypothesis, Options, REACHED_LIMIT, Translator};
use crate::text::subword::{Vocabulary, Word};
use crate::text::tags::{self, Choice};

/// Wider beams get smaller batches, which keeps memory in bounds.
const WIDEST_BEAM_AT_FULL_BATCH: usize = 16;

pub struct System<M: Seq2Seq> {
    pub network: M,
    pub vocabulary: Arc<Vocabulary>,
    pub pretokenized: bool,
    /// The longest source that it translates in one piece, the end marker aside.
    pub max_tokens: usize,
    /// What a tag in front of a source can ask for. Empty unless the model is multilingual.
    pub target_languages: Vec<String>,
    /// `None` unless it began as a pretrained model.
    pub generation: Option<Generation>,
}

/// A sentence as the encoder reads it.
struct Source {
    /// The target-language tag if there is one, the text, and the end marker.
    tokens: Vec<u32>,
    tag_tokens: usize,
}

/// A given translation as the model sees it. Each list ends with the end marker.
pub struct Scored {
    pub source_tokens: Vec<u32>,
    pub tokens: Vec<u32>,
    pub log_probs: Vec<f32>,
}

impl Scored {
    pub fn log_prob(&self) -> f64 {
        self.log_probs.iter().copied().map(f64::from).sum()
    }
}

impl<M: Seq2Seq> System<M> {
    /// How likely each target is, given its source. For a multilingual model, each source
    /// starts with its tag.
    pub fn score(&self, pairs: &[Pair], batch_tokens: Option<usize>) -> Result<Vec<Scored>> {
        let sources = self.encode_sources(pairs.iter().map(|pair| &*pair.source), None)?;
        let encode = |(source, pair): (Source, &Pair)| {
            (source.tokens, self.vocabulary.target().encode(&pair.target))
        };
        let encoded: Vec<_> = sources.into_par_iter().zip(pairs).map(encode).collect();
        let length = |(source, target): &(Vec<u32>, Vec<u32>)| source.len().max(target.len());
        self.batching(batch_tokens, 1).run(&encoded, length, |batch| {
            let (sources, targets): (Vec<&[u32]>, Vec<&[u32]>) =
                batch.iter().map(|(source, target)| (&source[..], &target[..])).unzip();
            let log_probs = self.network.token_log_probs(&sources, &targets)?;
            let scored = |((source, target), log_probs): ((&[u32], &[u32]), _)| Scored {
                source_tokens: source.to_vec(),
                tokens: [target, &[END]].concat(),
                log_probs,
            };
            Ok(sources.into_iter().zip(targets).zip(log_probs).map(scored).collect())
        })
    }

    fn batching(&self, tokens: Option<usize>, beam: usize) -> Batching {
        let tokens = tokens.unwrap_or_else(|| self.network.batch_tokens(beam));
        Batching {
            tokens: (tokens / beam.div_ceil(WIDEST_BEAM_AT_FULL_BATCH)).max(1),
            most_at_once: self.network.most_batches_at_once(),
        }
    }

    fn with_own_defaults(&self, options: &Options) -> Options {
        let own = self.generation.as_ref();
        own.map_or_else(|| options.clone(), |own| own.complete(options, &self.vocabulary))
    }

    /// Writes all that stays the same through a run: the vocabulary, and the defaults for search.
    pub fn save_vocabulary(&self, folder: &Path) -> Result<()> {
        super::stored::save_vocabulary(&self.vocabulary, self.generation.as_ref(), folder)
    }

    fn encode_sources<'a>(
        &'a self,
        sentences: impl Iterator<Item = &'a str>,
        default_language: Option<&'a str>,
    ) -> Result<Vec<Source>> {
        let choice = Choice::new(&self.target_languages, default_language)?;
        let read: Vec<_> = sentences.map(|text| choice.read(text)).collect::<Result<_>>()?;
        Ok(read
            .into_par_iter()
            .map(|(language, text)| self.encode_source(language, text))
            .collect())
    }

    fn encode_source(&self, language: Option<&str>, sentence: &str) -> Source {
        let encode = |text: &str| self.vocabulary.encode_source(text);
        let (mut tokens, tag_tokens) = match language {
            Some(to) => (encode(&tags::tagged(to, sentence)), encode(&tags::tag(to)).len()),
            None => (encode(sentence), 0),
        };
        tokens.push(END);
        Source { tokens, tag_tokens }
    }

    fn hypothesis(&self, source: &Source, mut found: Found, options: &Options) -> Hypothesis {
        // With a joint vocabulary, a model can give a tag, though it was never taught to.
        let is_text = |&token: &u32| self.vocabulary.target().tag_language(token).is_none();
        let mut tokens = found.tokens.iter();
        found.attention.retain(|_| tokens.next().is_some_and(is_text));
        found.tokens.retain(is_text);
        let mut details = Map::from_iter([("log_prob".to_owned(), found.log_prob.into())]);
        if found.reached_limit {
            details.insert(REACHED_LIMIT.to_owned(), true.into());
        }
        let is_aligned = options.alignment && !found.attention.is_empty();
        Hypothesis {
            text: self.vocabulary.target().decode(&found.tokens),
            score: found.score,
            alignment: is_aligned.then(|| self.word_alignment(source, &found)),
            details,
            ..Hypothesis::default()
        }
    }

    /// Attention between whole words. Each row sums to one, with the tag and the end marker left out.
    fn word_alignment(&self, source: &Source, found: &Found) -> Alignment {
        let skipped = source.tag_tokens;
        let source = self.vocabulary.source().words(&source.tokens[skipped..]);
        let target = self.vocabulary.target().words(&found.tokens);
        let row = |to: &Word| {
            let rows = &found.attention[to.tokens.clone()];
            let weight = |from: &Word| {
                rows.iter().flat_map(|row| &row[skipped..][from.tokens.clone()]).sum()
            };
            let weights: Vec<f32> = source.iter().map(weight).collect();
            let total = weights.iter().sum::<f32>().max(f32::MIN_POSITIVE);
            weights.into_iter().map(|weight| weight / total).enumerate().collect()
        };
        let weights = target.iter().map(row).collect();
        let texts = |words: Vec<Word>| words.into_iter().map(|word| word.text).collect();
        Alignment { source: texts(source), target: texts(target), weights }
    }
}

impl<M: Seq2Seq + Send> Translator for System<M> {
    fn translate(&self, sentences: &[&str], options: &Options) -> Result<Vec<Vec<Hypothesis>>> {
        let sources =
            self.encode_sources(sentences.iter().copied(), options.target_language.as_deref())?;
        let options = &self.with_own_defaults(options);
        let usual = if options.sampling.is_some() { 1 } else { search::DEFAULT_BEAM };
        let width = options.beam.unwrap_or(usual).max(options.n_best);
        self.batching(options.batch_tokens, width).run(
            &sources,
            |source| source.tokens.len(),
            |batch| {
                let tokens: Vec<&[u32]> = batch.iter().map(|source| &source.tokens[..]).collect();
                let found = search::search(&self.network, &tokens, options)?;
                let hypotheses = |(source, found): (&Source, Vec<Found>)| {
                    found.into_iter().map(|found| self.hypothesis(source, found, options)).collect()
                };
                Ok(batch.into_iter().zip(found).map(hypotheses).collect())
            },
        )
    }

    fn pretokenized(&self) -> bool {
        self.pretokenized
    }

    fn target_languages(&self) -> &[String] {
        &self.target_languages
    }

    fn fits(&self, sentence: &str) -> bool {
        // Each token holds at least a byte, so short sentences need no encoding.
        sentence.len() < self.max_tokens
            || self.encode_source(None, sentence).tokens.len() - 1 <= self.max_tokens
    }

    fn knows(&self, character: char) -> bool {
        let knows = |character| self.vocabulary.source().knows(character);
        knows(character) || character.to_lowercase().all(knows) && self.vocabulary.is_lower_cased()
    }

    fn knows_word(&self, word: &str) -> bool {
        word.chars().all(|next| self.knows(next)) && self.vocabulary.encode_source(word).len() == 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::neural::seq2seq::{Candidate, Request, State, Step};
    use crate::text::subword::Subwords;

    /// Copies its source, attending to the token that it copies.
    struct Copier(usize);

    /// Each row's source, and how much of it is copied.
    struct Rows(Vec<(Vec<u32>, usize)>);

    impl State for Rows {
        fn select(&mut self, rows: &[usize]) {
            self.0 = rows.iter().map(|&row| self.0[row].clone()).collect();
        }
    }

    impl Seq2Seq for Copier {
        type State = Rows;

        fn encode(&self, sources: &[&[u32]]) -> Result<Rows> {
            Ok(Rows(sources.iter().map(|source| (source.to_vec(), 0)).collect()))
        }

        fn token_log_probs(&self, sources: &[&[u32]], targets: &[&[u32]]) -> Result<Vec<Vec<f32>>> {
            search::forced::step_by_step(self, sources, targets)
        }

        fn step(&self, state: &mut Rows, _: &[u32], request: Request) -> Result<Step> {
            let (mut candidates, mut end_log_probs, mut attention) = (vec![], vec![], vec![]);
            for (source, done) in &mut state.0 {
                let next = source.get(*done).copied().unwrap_or(END);
                let rate =
                    |token| Candidate { token, log_prob: if token == next { -0.5 } else { -20.0 } };
                candidates.push(match request.top {
                    Some(_) => vec![rate(next)],
                    None => (0..self.0 as u32).map(rate).collect(),
                });
                end_log_probs.push(rate(END).log_prob);
                attention.push((0..source.len()).map(|at| f32::from(at == *done)).collect());
                *done += 1;
            }
            Ok(Step {
                candidates,
                end_log_probs,
                attention: request.attention.then_some(attention),
            })
        }
    }

    fn copier() -> System<Copier> {
        let subwords = Subwords::train(&["a dog, a dog, a cat"], 300).unwrap();
        let network = Copier(subwords.size());
        let vocabulary = Arc::new(Vocabulary::joint(subwords));
        System {
            network,
            vocabulary,
            pretokenized: false,
            max_tokens: 3,
            target_languages: Vec::new(),
            generation: None,
        }
    }

    #[test]
    fn results_keep_the_order_of_the_input_in_any_batches() {
        let sentences = ["a", "a cat, a dog", "dog", "a goat", "cat cat cat"];
        for batch_tokens in [1, 16, 1000] {
            let options = Options { batch_tokens: Some(batch_tokens), ..Options::default() };
            let found = copier().translate(&sentences, &options).unwrap();
            assert_eq!(found.iter().map(|found| &found[0].text).collect::<Vec<_>>(), sentences);
        }
    }

    #[test]
    fn attention_is_gathered_into_words() {
        let options = Options { alignment: true, ..Options::default() };
        let found = copier().translate(&["goat, dog"], &options).unwrap();
        let alignment = found[0][0].alignment.as_ref().unwrap();
        assert_eq!(alignment.source, ["goat", ",", "dog"]);
        let weights = [0, 1, 2].map(|row| [0, 1, 2].map(|column| alignment.weight(row, column)));
        assert_eq!(weights, [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]);
    }

    #[test]
    fn scores_cover_each_token_and_the_end() {
        let pair = |target: &str| Pair { source: "a dog".into(), target: target.into() };
        let scored = copier().score(&[pair(""), pair("a dog"), pair("a a")], Some(100)).unwrap();
        let log_probs: Vec<_> = scored.into_iter().map(|scored| scored.log_probs).collect();
        assert_eq!(log_probs, [vec![-20.0], vec![-0.5; 3], vec![-0.5, -20.0, -0.5]]);
    }

    #[test]
    fn a_tag_stays_out_of_the_output_and_the_alignment() {
        let target_languages = vec!["pt-BR".to_owned(), "de".to_owned()];
        let subwords = Subwords::train_with_tags(&["a dog"], 300, &target_languages).unwrap();
        let vocabulary = Arc::new(Vocabulary::joint(subwords));
        let system = System { vocabulary, target_languages, ..copier() };
        let options = Options { alignment: true, ..Options::default() };
        let found = &system.translate(&[">>pt-BR<< A Dog"], &options).unwrap()[0][0];
        assert_eq!(found.text, "a dog");
        assert_eq!(found.alignment.as_ref().unwrap().source, ["a", "dog"]);
    }

    #[test]
    fn it_says_what_it_can_take() {
        let system = copier();
        assert!(system.fits("a dog a") && !system.fits("a dog a dog"));
        assert!(system.knows('d') && system.knows('D') && !system.knows('x'));
        assert_eq!(system.translate(&["A Dog"], &Options::default()).unwrap()[0][0].text, "a dog");
    }
}
