use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::*;
use crate::neural::seq2seq::{Candidate, END, Step};
use crate::pipeline::Sampling;

type Table = Box<dyn Fn(&[u32], &[u32]) -> Vec<f64> + Sync>;

/// Looks up the weights of the next token by the source and the output so far. Token `t` makes
/// it attend to source position `t`.
struct Fake {
    table: Table,
    rows_computed: AtomicUsize,
}

struct Rows(Vec<(Vec<u32>, Vec<u32>)>);

impl State for Rows {
    fn select(&mut self, rows: &[usize]) {
        self.0 = rows.iter().map(|&row| self.0[row].clone()).collect();
    }
}

impl Fake {
    fn new(table: impl Fn(&[u32], &[u32]) -> Vec<f64> + Sync + 'static) -> Self {
        Self { table: Box::new(table), rows_computed: 0.into() }
    }

    fn random(seed: u64, size: usize) -> Self {
        Self::new(move |source, output| {
            let key = [source, output].concat();
            (0..size)
                .map(|token| 0.01 + sampling::uniform(seed, &key, [token, 0]).powi(3))
                .collect()
        })
    }

    fn log_probs(&self, source: &[u32], output: &[u32]) -> Vec<f32> {
        let weights = (self.table)(source, output);
        weights.iter().map(|weight| (weight / weights.iter().sum::<f64>()).ln() as f32).collect()
    }
}

impl Seq2Seq for Fake {
    type State = Rows;

    fn encode(&self, sources: &[&[u32]]) -> Result<Rows> {
        Ok(Rows(sources.iter().map(|source| (source.to_vec(), Vec::new())).collect()))
    }

    fn token_log_probs(&self, sources: &[&[u32]], targets: &[&[u32]]) -> Result<Vec<Vec<f32>>> {
        forced::step_by_step(self, sources, targets)
    }

    fn step(&self, state: &mut Rows, tokens: &[u32], request: Request) -> Result<Step> {
        assert_eq!(state.0.len(), tokens.len());
        self.rows_computed.fetch_add(tokens.len(), Relaxed);
        let (mut candidates, mut end_log_probs, mut attention) = (vec![], vec![], vec![]);
        for ((source, output), &token) in state.0.iter_mut().zip(tokens) {
            output.extend((token != START).then_some(token));
            let log_probs = self.log_probs(source, output);
            end_log_probs.push(log_probs[END as usize]);
            let mut row: Vec<_> = (log_probs.into_iter().zip(0..))
                .map(|(log_prob, token)| Candidate { token, log_prob })
                .collect();
            if let Some(top) = request.top {
                row.sort_by(|a, b| b.log_prob.total_cmp(&a.log_prob));
                row.truncate(top);
            }
            candidates.push(row);
            attention.push((0..source.len()).map(|at| f32::from(at == token as usize)).collect());
        }
        Ok(Step { candidates, end_log_probs, attention: request.attention.then_some(attention) })
    }
}

const SOURCES: [&[u32]; 4] = [&[5, END], &[2, 3, 4, 5, 6, END], &[END], &[7, 7, 2, END]];

fn best(model: &impl Seq2Seq, source: &[u32], options: &Options) -> Found {
    plain_search(model, &[source], options).unwrap().remove(0).remove(0)
}

fn plain_search(
    model: &impl Seq2Seq,
    sources: &[&[u32]],
    options: &Options,
) -> Result<Vec<Vec<Found>>> {
    search(model, sources, options, &Rules::default())
}

fn greedy() -> Options {
    Options { beam: Some(1), ..Options::default() }
}

fn sampled(seed: u64, temperature: f64, top_k: Option<usize>) -> Options {
    Options { sampling: Some(Sampling { seed, temperature, top_k }), ..Options::default() }
}

#[test]
fn a_wide_beam_equals_exhaustive_search() {
    // Five copies of a token in the source allow ten, which is also the length limit.
    let source = [2, 2, 2, 2, 2, END];
    for (seed, length_penalty) in [(1, 0.0), (2, 0.6), (3, 1.0), (4, 2.0)] {
        let model = Fake::random(seed, 4);
        let mut all = Vec::new();
        for (length, bits) in (1..=10).flat_map(|n| (0..1_u32 << n).map(move |bits| (n, bits))) {
            let tokens: Vec<u32> = (0..length).map(|at| 2 + (bits >> at & 1)).collect();
            let log_prob: f64 = (tokens.iter().chain(&[END]).enumerate())
                .map(|(at, &next)| {
                    f64::from(model.log_probs(&source, &tokens[..at])[next as usize])
                })
                .sum();
            all.push((log_prob / f64::from(length + 1).powf(length_penalty), tokens));
        }
        all.sort_by(|a, b| b.0.total_cmp(&a.0));
        let wide = Options { beam: Some(4096), n_best: 8, ..Options::default() };
        let options =
            Options { length_penalty: Some(length_penalty), max_length_ratio: Some(0.0), ..wide };
        let found = plain_search(&model, &[&source], &options).unwrap().remove(0);
        let found: Vec<_> = found.into_iter().map(|found| (found.score, found.tokens)).collect();
        assert_eq!(found, all[..8]);
    }
}

#[test]
fn batching_changes_nothing_and_costs_no_rows() {
    let guarded = Options { no_repeat_ngram: Some(2), coverage_penalty: 0.2, ..Options::default() };
    for options in [greedy(), guarded, sampled(1, 1.0, None), sampled(1, 0.7, Some(3))] {
        let options = Options { n_best: options.beam.unwrap_or(3), ..options };
        let model = Fake::random(5, 12);
        let together = plain_search(&model, &SOURCES, &options).unwrap();
        let rows_together = model.rows_computed.swap(0, Relaxed);
        let alone =
            SOURCES.map(|source| plain_search(&model, &[source], &options).unwrap().remove(0));
        assert_eq!(together, alone);
        assert_eq!(rows_together, model.rows_computed.into_inner());
        assert!(together.iter().all(|found| found.len() == options.n_best));
    }
}

#[test]
fn rescoring_gives_the_log_probability_of_the_search() {
    let model = Ensemble(vec![Fake::random(6, 9), Fake::random(7, 9)]);
    for options in [Options::default(), sampled(2, 1.5, None)] {
        let found = SOURCES.map(|source| best(&model, source, &options));
        let targets = found.each_ref().map(|found| &found.tokens[..]);
        for (found, scores) in found.iter().zip(model.token_log_probs(&SOURCES, &targets).unwrap())
        {
            assert_eq!(scores.into_iter().map(f64::from).sum::<f64>(), found.log_prob);
        }
    }
}

#[test]
fn output_is_never_empty_and_never_holds_the_start_marker() {
    let model = Fake::new(|_, _| vec![50.0, 100.0, 1.0, 2.0]);
    assert_eq!(best(&model, SOURCES[0], &greedy()).tokens, [3]);
}

#[test]
fn poor_hypotheses_that_end_early_do_not_stop_the_best() {
    let model = Fake::new(|_, output| {
        let mut weights = vec![1.0, 0.0, 0.1, 0.1, 0.1];
        weights[if output.len() < 9 { 2 + output.len() % 3 } else { 0 }] = 100.0;
        weights
    });
    assert_eq!(best(&model, SOURCES[1], &Options { beam: Some(2), ..greedy() }).tokens.len(), 9);
}

#[test]
fn the_length_limit_scales_with_the_source() {
    let model = Fake::new(|_, _| vec![1e-9, 0.0, 3.0, 2.0, 1.0]);
    let found = SOURCES.map(|source| best(&model, source, &greedy()));
    assert_eq!(found.each_ref().map(|found| found.tokens.len()), [13, 25, 10, 19]);
    assert!(found.iter().all(|found| found.reached_limit));
}

#[test]
fn loops_are_bounded_unless_the_source_has_them_too() {
    let looping = Fake::new(|_, output| match output.last() {
        Some(2) => vec![1.0, 0.0, 0.0, 99.0],
        _ => vec![1.0, 0.0, 99.0, 0.0],
    });
    assert_eq!(best(&looping, SOURCES[1], &greedy()).tokens, [2, 3].repeat(4));
    assert_eq!(best(&looping, &[9, 9, 9, 9, END], &greedy()).tokens, [2, 3].repeat(8));
    let blocking = Options { no_repeat_ngram: Some(2), ..greedy() };
    assert_eq!(best(&looping, SOURCES[1], &blocking).tokens, [2, 3, 2]);
}

#[test]
fn the_coverage_penalty_prefers_attending_to_all_of_the_source() {
    let model = Fake::new(|_, output| match output {
        [] => vec![0.0, 0.0, 1.0, 0.0],
        [_] => vec![9.0, 0.0, 0.0, 1.0],
        _ => vec![1.0, 0.0, 0.0, 0.0],
    });
    assert_eq!(best(&model, SOURCES[3], &Options::default()).tokens, [2]);
    let found = best(&model, SOURCES[3], &Options { coverage_penalty: 0.2, ..Options::default() });
    assert_eq!(found.tokens, [2, 3]);
    assert_eq!(found.attention, [[0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0]]);
}

#[test]
fn samples_follow_the_distribution_and_the_seed() {
    let model = Fake::new(|_, output| match output {
        [] => vec![0.0, 0.0, 6.0, 3.0, 1.0],
        _ => vec![1.0, 0.0, 0.0, 0.0, 0.0],
    });
    let share_of_likeliest = |options| {
        let found =
            plain_search(&model, &SOURCES[..1], &Options { n_best: 4000, ..options }).unwrap();
        found[0].iter().filter(|found| found.tokens == [2]).count() as f64 / 4000.0
    };
    assert!((share_of_likeliest(sampled(1, 1.0, None)) - 0.6).abs() < 0.025);
    assert!((share_of_likeliest(sampled(1, 0.5, None)) - 36.0 / 46.0).abs() < 0.025);
    assert!((share_of_likeliest(sampled(1, 1.0, Some(2))) - 6.0 / 9.0).abs() < 0.025);
    let model = Fake::random(8, 30);
    let with_seed = |seed| plain_search(&model, &SOURCES, &sampled(seed, 1.0, None)).unwrap();
    assert_ne!(with_seed(1), with_seed(2));
}

#[test]
fn an_ensemble_averages_probabilities() {
    let member = |first: [f64; 5]| {
        Fake::new(move |_, output| match output {
            [] => first.to_vec(),
            _ => vec![1.0, 0.0, 0.0, 0.0, 0.0],
        })
    };
    let members = vec![member([0.0, 0.0, 0.6, 0.4, 0.0]), member([0.0, 0.0, 0.0, 0.4, 0.6])];
    let found = best(&Ensemble(members), SOURCES[0], &greedy());
    assert_eq!(found.tokens, [3]);
    assert!((found.log_prob - 0.4_f64.ln()).abs() < 1e-6);
}

#[test]
fn a_model_that_gives_no_numbers_is_an_error() {
    let error =
        plain_search(&Fake::new(|_, _| vec![f64::NAN; 4]), &SOURCES, &greedy()).unwrap_err();
    assert!(error.to_string().contains("finite"), "{error}");
}

#[test]
fn a_forced_token_is_read_by_the_model_and_costs_only_its_length() {
    let model = Fake::random(5, 8);
    let rules = Rules { forced: Some(4), stopping: Some(Stopping::Early), ..Rules::default() };
    for options in [Options { n_best: 3, ..Options::default() }, sampled(1, 1.0, None)] {
        let options = Options { alignment: true, ..options };
        let found = search(&model, &SOURCES[..1], &options, &rules).unwrap().remove(0);
        assert_eq!(found.len(), options.n_best);
        for found in found {
            let all = [&[4], &found.tokens[..]].concat();
            let mut paid = model.token_log_probs(&SOURCES[..1], &[&all]).unwrap().remove(0);
            paid.truncate(paid.len() - usize::from(found.reached_limit));
            let log_prob = f64::from(paid[1..].iter().sum::<f32>());
            assert!((found.score - log_prob / paid.len() as f64).abs() < 1e-5, "{found:?}");
            assert_eq!(found.attention.len(), found.tokens.len());
        }
    }
}

#[test]
fn each_rule_of_transformers_stops_later_than_the_one_before() {
    let mut rows = [0; 3];
    for seed in 0..30 {
        let options = Options { beam: Some(2), length_penalty: Some(2.0), ..Options::default() };
        let mut best = f64::MIN;
        let each = [Stopping::Early, Stopping::Heuristic, Stopping::Never];
        for (stopping, rows) in each.into_iter().zip(&mut rows) {
            let (model, stopping) = (Fake::random(seed, 5), Some(stopping));
            let rules = Rules { stopping, ..Rules::default() };
            let score = search(&model, &SOURCES[..1], &options, &rules).unwrap()[0][0].score;
            assert!(score >= best, "{seed} {stopping:?}");
            best = score;
            *rows += model.rows_computed.load(Relaxed);
        }
    }
    assert!(rows[0] < rows[1] && rows[1] < rows[2], "{rows:?}");
}
