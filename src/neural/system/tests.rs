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
        Ok(Step { candidates, end_log_probs, attention: request.attention.then_some(attention) })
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
    let scored =
        copier().score(&[pair(""), pair("a dog"), pair("a a")], &Options::default()).unwrap();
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
