//! What must hold in every architecture.

use candle_core::Device;

use super::rnn::AttentionKind;
use super::*;
use crate::neural::search::{Ensemble, forced};
use crate::neural::seq2seq::{START, State as _};
use crate::ops::testing::{
    assert_close, exact_backends, jittered, to_vec, training_backends, weights,
};
use crate::ops::{
    Backend, CellKind, Isa, Method, Moments, Param, Precision, Update, hash, sum_gradients,
};

const VOCABULARY: usize = 12;

fn transformer(width: usize) -> TransformerSettings {
    let sizes =
        TransformerSettings { width, feed_forward: 2 * width, heads: 2, ..Default::default() };
    TransformerSettings { encoder_layers: 1, decoder_layers: 2, ..sizes }
}

/// T5, flan-T5, BART, mBART and M2M100, in small.
fn families() -> [TransformerSettings; 5] {
    use FeedForwardActivation::{Gelu, GeluTanh};
    let t5 = Spec {
        norm_kind: NormKind::Rms,
        norm_epsilon: 1e-6,
        linear_bias: false,
        output_bias: false,
        scale_queries: false,
        scale_embeddings: false,
        positions: Positions::Relative { buckets: 4, max_distance: 5 },
        ..Spec::default()
    };
    let flan = Spec { head_size: Some(5), shared_embeddings: true, gated_feed_forward: true, ..t5 };
    let positions = Positions::Learned { rows: 1026, offset: 2 };
    let mbart = Spec { embedding_norm: true, starts_with_end: true, positions, ..Spec::default() };
    let bart = Spec { scale_embeddings: false, ..mbart };
    let positions = Positions::FairseqSinusoids { offset: 2 };
    let m2m = Spec { output_bias: false, positions, ..Spec::default() };
    let with = |spec| TransformerSettings { spec, ..transformer(16) };
    [
        with(Spec { scale_output: true, ..t5 }),
        TransformerSettings {
            heads: 3,
            activation: GeluTanh,
            tied_embeddings: false,
            ..with(flan)
        },
        TransformerSettings { norm: NormPlacement::Post, activation: Gelu, ..with(bart) },
        with(mbart),
        with(m2m),
    ]
}

fn rnn(width: usize, cell: CellKind, attention: AttentionKind) -> RnnSettings {
    RnnSettings { cell, attention, embedding: width, hidden: width + 3, ..Default::default() }
}

fn conv(width: usize) -> ConvSettings {
    ConvSettings { width, encoder_layers: 2, decoder_layers: 2, ..Default::default() }
}

fn shapes() -> Vec<Shape> {
    let untied =
        TransformerSettings { tied_embeddings: false, encoder_layers: 3, ..transformer(18) };
    let stacked = |settings| RnnSettings {
        encoder_layers: 2,
        decoder_layers: 2,
        tied_embeddings: false,
        ..settings
    };
    let others = [
        Shape::Transformer(transformer(32)),
        Shape::Transformer(TransformerSettings {
            norm: NormPlacement::Post,
            activation: FeedForwardActivation::Swish,
            ..untied
        }),
        Shape::Rnn(rnn(16, CellKind::Gru, AttentionKind::Additive)),
        Shape::Rnn(stacked(rnn(10, CellKind::Lstm, AttentionKind::Additive))),
        Shape::Rnn(stacked(rnn(10, CellKind::Gru, AttentionKind::Bilinear))),
        Shape::Rnn(rnn(10, CellKind::Lstm, AttentionKind::None)),
        Shape::Conv(conv(16)),
        Shape::Conv(ConvSettings { kernel: 4, positions: 3, tied_embeddings: false, ..conv(11) }),
    ];
    others.into_iter().chain(families().map(Shape::Transformer)).collect()
}

fn on_each(backends: &[Backend]) -> Vec<(Shape, Backend)> {
    backends
        .iter()
        .flat_map(|&backend| shapes().into_iter().map(move |shape| (shape, backend)))
        .collect()
}

fn fast() -> Backend {
    Backend::cpu(Isa::best().unwrap(), Precision::F32)
}

fn build(shape: &Shape) -> Architecture {
    Architecture::new(shape.clone(), Vocabularies::plain(VOCABULARY, VOCABULARY, true))
}

fn network(shape: &Shape, backend: Backend) -> Network {
    let architecture = build(shape);
    let weights = weights(&architecture.layout, &jittered(&architecture.layout), backend);
    Network::new(architecture, weights)
}

fn sentence(seed: u64) -> Vec<u32> {
    let words =
        (0..2 + hash(&[seed]) % 5).map(|position| 2 + (hash(&[seed, position]) % 10) as u32);
    words.chain([END]).collect()
}

fn examples() -> Vec<Example> {
    (0..5).map(|place| Example::new(sentence(place), sentence(place + 50), place)).collect()
}

fn add_gradient(network: &Network, examples: &[Example], threads: usize, gradient: &mut Tensor) {
    let mut graph = Graph::training(&network.weights, threads, 3).unwrap().splitting_everything();
    let objective = Objective { label_smoothing: 0.1, consistency: 0.5 };
    let loss = network.architecture.loss(&mut graph, examples, objective).unwrap();
    graph.backward(&loss, &[1.0, 0.0], gradient).unwrap();
}

fn gradient(network: &Network, batches: &[&[Example]], threads: usize) -> Vec<f32> {
    let mut gradient = network.weights.values().zeros_like().unwrap();
    batches.iter().for_each(|batch| add_gradient(network, batch, threads, &mut gradient));
    to_vec(&gradient)
}

#[test]
fn every_parameter_gets_the_references_gradient() {
    for shape in shapes() {
        let expected = gradient(&network(&shape, Backend::Reference), &[&examples()], 1);
        // These narrow models, T5's unscaled attention above all, magnify the rounding of products.
        // The tests of each op cover the lower precisions.
        let is_family = matches!(&shape, Shape::Transformer(sizes) if !sizes.spec.is_default());
        for (backend, tolerance) in training_backends() {
            if is_family && backend.precision() != Precision::F32 {
                continue;
            }
            let network = network(&shape, backend);
            let actual = gradient(&network, &[&examples()], 2);
            for (name, param) in network.architecture.layout.params() {
                // Adding the same to every key's score changes no weight.
                let is_bilinear =
                    matches!(&shape, Shape::Rnn(rnn) if rnn.attention == AttentionKind::Bilinear);
                if name == "attention.keys.bias" && is_bilinear {
                    continue;
                }
                let (actual, expected) = (&actual[param.range()], &expected[param.range()]);
                assert!(expected.iter().any(|slope| slope.abs() > 1e-4), "{name} learns nothing");
                assert_close(
                    actual,
                    expected,
                    2.0 * tolerance,
                    &format!("{name}, {backend:?}, {shape:?}"),
                );
            }
        }
    }
}

#[test]
fn splitting_a_batch_keeps_its_gradient_and_its_dropout() {
    for (shape, backend) in on_each(&exact_backends()) {
        let (network, all) = (network(&shape, backend), examples());
        let split = gradient(&network, &[&all[..2], &all[2..]], 1);
        assert_close(&split, &gradient(&network, &[&all], 1), 1e-5, &format!("{shape:?}"));
    }
}

/// With `W = base + up · down`, the chain rule gives the adapters' gradients from that of `W`.
#[test]
#[cfg(not(feature = "cuda"))]
fn lora_has_the_loss_and_the_gradient_of_its_merged_model() {
    let loss = |network: &Network| {
        let graph = &mut Graph::inference(&network.weights).unwrap();
        to_vec(&network.architecture.loss(graph, &examples(), Objective::default()).unwrap())
    };
    for shape in shapes() {
        let architecture = build(&shape).adapting(network(&shape, fast()).weights, 3);
        let layout = architecture.layout.clone();
        let with = |values| Network {
            shortlist: None,
            architecture: architecture.clone(),
            weights: Weights::new(layout.clone(), values, fast()),
        };
        let untrained = with(layout.initial_values(1, &Device::Cpu).unwrap());
        assert_close(&loss(&untrained), &loss(&network(&shape, fast())), 1e-5, "at the start");

        let adapted = with(jittered(&layout));
        let weights = adapted.weights.merged().unwrap().unwrap();
        let merged = Network::new(build(&shape), weights);
        assert_close(&loss(&adapted), &loss(&merged), 1e-5, "merged");

        let [ours, whole] = [&adapted, &merged].map(|network| gradient(network, &[&examples()], 2));
        let part = |layout: &Layout, values: &[f32], name: &str| {
            let (_, param) = layout.params().find(|&(known, _)| known == name).unwrap();
            Tensor::from_slice(&values[param.range()], (param.rows, param.cols), &Device::Cpu)
                .unwrap()
        };
        let values = to_vec(adapted.weights.values());
        let d_whole = |name: &str| part(&merged.weights.layout, &whole, name);
        let transposed = |name: String| part(&layout, &values, &name).t().unwrap();
        for (name, param) in layout.params().filter(|(name, _)| *name != "attention.keys.bias") {
            let expected = match name.rsplit_once('.') {
                Some((matrix, "up")) => {
                    d_whole(matrix).matmul(&transposed(format!("{matrix}.down")))
                }
                Some((matrix, "down")) => {
                    transposed(format!("{matrix}.up")).matmul(&d_whole(matrix))
                }
                _ => Ok(d_whole(name)),
            };
            let what = format!("{name}, {shape:?}");
            assert_close(&ours[param.range()], &to_vec(&expected.unwrap()), 1e-3, &what);
        }
        assert!(layout.params().any(|(name, _)| name.ends_with(".up")));
    }
}

/// Decodes all the examples together, reversing and doubling the rows at every step.
fn stepwise_log_probs(network: &Network, examples: &[Example]) -> Vec<f32> {
    let sources: Vec<_> = examples.iter().map(|example| example.source.as_slice()).collect();
    let (mut state, mut totals) = (network.encode(&sources).unwrap(), vec![0.0; examples.len()]);
    let mut owners: Vec<usize> = (0..examples.len()).collect();
    for time in 0.. {
        let last =
            |&owner: &usize| if time == 0 { START } else { examples[owner].target[time - 1] };
        let tokens: Vec<u32> = owners.iter().map(last).collect();
        let step =
            network.step(&mut state, &tokens, Request { top: None, attention: true }).unwrap();
        let mut next = Vec::new();
        for (row, &owner) in owners.iter().enumerate().rev() {
            let Example { source, target, .. } = &examples[owner];
            if let Some(weights) = &step.attention {
                assert_eq!(weights[row].len(), source.len());
                assert!((weights[row].iter().sum::<f32>() - 1.0).abs() < 1e-4);
            }
            if owners.get(row + 1) != Some(&owner) {
                totals[owner] += step.candidates[row][target[time] as usize].log_prob;
                next.extend([row; 2].into_iter().filter(|_| time + 1 < target.len()));
            }
        }
        if next.is_empty() {
            break;
        }
        state.select(&next);
        owners = next.iter().map(|&row| owners[row]).collect();
    }
    totals
}

#[test]
fn decoding_step_by_step_gives_the_scores_of_teacher_forcing() {
    for (shape, backend) in on_each(&[exact_backends(), vec![Backend::Reference]].concat()) {
        let (network, examples) = (network(&shape, backend), examples());
        for (example, stepwise) in examples.iter().zip(stepwise_log_probs(&network, &examples)) {
            let (graph, alone) =
                (&mut Graph::inference(&network.weights).unwrap(), std::slice::from_ref(example));
            let forced =
                -to_vec(&network.architecture.loss(graph, alone, Objective::default()).unwrap())[1];
            assert!((stepwise - forced).abs() < 1e-4, "{stepwise} {forced} {shape:?}");
            assert!((stepwise - stepwise_log_probs(&network, alone)[0]).abs() < 1e-4, "{shape:?}");
        }
    }
}

#[test]
fn a_spec_has_the_parameters_that_it_documents() {
    let [_, flan, bart, ..] = families().map(|settings| {
        settings.check().unwrap();
        let layout = build(&Shape::Transformer(settings)).layout;
        let describe = |(name, at): (&str, Param)| format!("{name} {}x{}", at.rows, at.cols);
        layout.params().map(describe).collect::<Vec<_>>()
    });
    assert!(
        !flan.iter().any(|param| param.contains(".bias") || param.contains("source_embedding"))
    );
    for (params, expected) in [
        (&flan, "decoder.relative_bias 4x3"),
        (&flan, "decoder.1.self_attention.input.weight 45x16"),
        (&flan, "decoder.1.source_attention.memory.weight 30x16"),
        (&flan, "encoder.0.feed_forward.input.weight 64x16"),
        (&flan, "output.weight 12x16"),
        (&bart, "encoder.positions 1026x16"),
        (&bart, "decoder.embedding_norm.bias 1x16"),
    ] {
        assert!(params.iter().any(|param| param == expected), "{expected} in {params:?}");
    }
}

#[test]
fn a_source_may_fill_all_the_positions_and_no_more() {
    let [t5, _, bart, ..] = families().map(Shape::Transformer);
    let source: Vec<u32> = (0..1025).map(|position| 2 + (hash(&[position]) % 10) as u32).collect();
    let examples = [Example::new(source[..1024].to_vec(), sentence(1), 0)];
    for shape in [&t5, &bart] {
        let expected = stepwise_log_probs(&network(shape, Backend::Reference), &examples);
        let backend = exact_backends().pop().unwrap();
        let actual = stepwise_log_probs(&network(shape, backend), &examples);
        assert_close(&actual, &expected, 1e-5, &format!("{shape:?}"));
    }
    let refusal = network(&bart, fast()).encode(&[&source]).err().unwrap().to_string();
    assert!(refusal.contains("more than the 1024 tokens"), "{refusal}");
}

#[test]
fn scoring_in_one_pass_gives_the_scores_of_the_steps() {
    let examples = examples();
    let sources: Vec<_> = examples.iter().map(|example| &example.source[..]).collect();
    let mut targets: Vec<_> =
        examples.iter().map(|Example { target, .. }| &target[..target.len() - 1]).collect();
    targets[1] = &[];
    for (shape, backend) in on_each(&[exact_backends(), vec![Backend::Reference]].concat()) {
        for members in [vec![shape.clone()], vec![shape.clone(), Shape::Conv(conv(8))]] {
            let model = Ensemble(members.iter().map(|shape| network(shape, backend)).collect());
            let expected = forced::step_by_step(&model, &sources, &targets).unwrap();
            let actual = model.token_log_probs(&sources, &targets).unwrap();
            assert_eq!(actual.len(), expected.len());
            for (actual, expected) in actual.iter().zip(&expected) {
                assert_close(actual, expected, 1e-5, &format!("{members:?}"));
            }
        }
    }
}

fn reversal(seed: u64) -> Example {
    let source = sentence(seed);
    let target = source.iter().rev().skip(1).copied().chain([END]).collect();
    Example::new(source, target, seed)
}

fn learns_to_reverse(shape: Shape, steps: u64) {
    let architecture = build(&shape);
    let values = architecture.layout.initial_values(1, &Device::Cpu).unwrap();
    let mut gradients = [values.zeros_like().unwrap()];
    let mut weights = Weights::new(architecture.layout.clone(), values, fast());
    let mut optimizer = Moments::new(&weights).unwrap();
    let mut seen = std::collections::HashSet::new();
    for step in 1..=steps {
        let batch: Vec<_> = (0..32).map(|index| reversal(step * 32 + index)).collect();
        seen.extend(batch.iter().map(|example| example.source.clone()));
        let mut graph = Graph::training(&weights, 1, step).unwrap();
        let loss = architecture.loss(&mut graph, &batch, Objective::default()).unwrap();
        graph.backward(&loss, &[1.0 / 160.0, 0.0], &mut gradients[0]).unwrap();
        let norm = sum_gradients(fast(), &mut gradients).unwrap();
        let learning_rate = 0.01 * (step as f32 / 50.0).min(1.0 - step as f32 / steps as f32);
        let update = Update {
            method: Method::AdamW,
            step,
            learning_rate,
            betas: [0.9, 0.98],
            muon_momentum: 0.95,
            muon_steps: 5,
            weight_decay: 0.0,
            clip_norm: 1.0,
        };
        optimizer.update(&mut weights, (&mut gradients[0], &norm), update).unwrap();
    }

    let network = Network::new(architecture, weights);
    let unseen = (1 << 40..).map(reversal).filter(|example| !seen.contains(&example.source));
    let is_exact = |Example { source, target, .. }: &Example| {
        let (mut state, mut last) = (network.encode(&[source]).unwrap(), START);
        target.iter().all(|&expected| {
            let step = network
                .step(&mut state, &[last], Request { top: Some(1), attention: false })
                .unwrap();
            last = step.candidates[0][0].token;
            last == expected
        })
    };
    let exact = unseen.take(200).filter(is_exact).count();
    assert!(exact > 190, "{exact} of 200 with {shape:?}");
}

#[test]
fn the_transformer_learns_to_reverse() {
    for norm in [NormPlacement::Pre, NormPlacement::Post] {
        learns_to_reverse(
            Shape::Transformer(TransformerSettings { norm, dropout: 0.0, ..transformer(32) }),
            800,
        );
    }
}

#[test]
fn the_rnn_learns_to_reverse() {
    for (cell, attention, steps) in [
        (CellKind::Gru, AttentionKind::Additive, 400),
        (CellKind::Lstm, AttentionKind::Bilinear, 400),
        (CellKind::Gru, AttentionKind::None, 1000),
    ] {
        learns_to_reverse(
            Shape::Rnn(RnnSettings { dropout: 0.0, hidden: 48, ..rnn(16, cell, attention) }),
            steps,
        );
    }
}

#[test]
fn the_convolutional_model_learns_to_reverse() {
    learns_to_reverse(Shape::Conv(ConvSettings { dropout: 0.0, kernel: 5, ..conv(32) }), 800);
}
