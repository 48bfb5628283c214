//! Writing a Transformer as a CTranslate2 model: version 6 of its `model.bin`, for revision 7
//! of its `TransformerSpec`.

use std::io::{self, Write};
use std::path::Path;

use serde_json::json;

use super::models::{
    FeedForwardActivation, Network, NormPlacement, Positions, Shape, Spec, TransformerSettings,
};
use super::pretrained::NEVER;
use super::seq2seq::{END, START};
use super::system::System;
use crate::model_folder::{CONFIG_FILE, CTRANSLATE2_WEIGHTS_FILE};
use crate::ops::sinusoid_table;
use crate::text::subword::Subwords;
use crate::{Error, Result, files};

/// CTranslate2's own sinusoids are not the paper's, so the model carries a table.
const FEWEST_POSITIONS: usize = 1024;
const TARGET_TABLE: &str = "decoder/embeddings/weight";
const SOURCE_TABLE: &str = "encoder/embeddings_0/weight";
const OUTPUT_TABLE: &str = "decoder/projection/weight";
const OUTPUT_BIAS: &str = "decoder/projection/bias";
const POSITIONS: [&str; 2] =
    ["decoder/position_encodings/encodings", "encoder/position_encodings/encodings"];

enum Variable<'a> {
    Floats(Vec<usize>, &'a [f32]),
    Byte(u8),
    Short(i16),
    Int(i32),
}

/// Writes the model, its vocabularies and our tokenizer files into `folder`.
pub fn export(system: &System<Network>, folder: &Path) -> Result<()> {
    let Network { architecture, weights, .. } = &system.network;
    let Shape::Transformer(sizes) = &architecture.shape else {
        return Err(Error::usage("only a Transformer can be written for CTranslate2"));
    };
    let positions = sizes.spec.positions;
    let has_positions = matches!(positions, Positions::Sinusoids | Positions::Relative { .. });
    if !has_positions || sizes.spec != (Spec { positions, ..Spec::default() }) {
        return Err(Error::usage(
            "a Transformer with a spec, such as T5, BART or NLLB, cannot be written for CTranslate2",
        )
        .remedy("CTranslate2's ct2-transformers-converter reads those in the form of transformers"));
    }
    if system.vocabulary.factors().count() > 0 {
        return Err(Error::usage("a model with source factors cannot be written for CTranslate2"));
    }
    let (vocabulary, mut values) = (&system.vocabulary, weights.values().to_vec1::<f32>()?);
    let params: Vec<_> =
        architecture.layout.params().map(|(name, at)| (rename(name), at)).collect();
    // Our search passes over these tokens, and CTranslate2's would not.
    let banned =
        system.generation.as_ref().map(|own| own.banned_tokens(vocabulary)).unwrap_or_default();
    for (_, bias) in params.iter().filter(|(name, _)| name == OUTPUT_BIAS) {
        banned.iter().chain([&START]).for_each(|&id| values[bias.range()][id as usize] = NEVER);
    }

    let rows = (4 * system.max_tokens).clamp(FEWEST_POSITIONS, 16 * FEWEST_POSITIONS);
    let sinusoids = sinusoid_table(rows, sizes.width);
    let (mut variables, mut aliases) = (settings(sizes), Vec::new());
    if positions == Positions::Sinusoids {
        variables
            .push((POSITIONS[0].into(), Variable::Floats(vec![rows, sizes.width], &sinusoids)));
        aliases.push([POSITIONS[1], POSITIONS[0]]);
    }
    for (name, param) in params {
        if let Some(stack) = name.strip_suffix(".relative_bias") {
            variables.extend(relative_biases(sizes, stack, &values[param.range()]));
            continue;
        }
        let is_matrix = name.ends_with("weight");
        let shape = if is_matrix { vec![param.rows, param.cols] } else { vec![param.cols] };
        variables.push((name, Variable::Floats(shape, &values[param.range()])));
    }
    let is_tied = |table: &&str| !variables.iter().any(|(name, _)| name == table);
    let tied = [SOURCE_TABLE, OUTPUT_TABLE].into_iter().filter(is_tied);
    aliases.extend(tied.map(|table| [table, TARGET_TABLE]));

    files::create_folder(folder)?;
    files::write_with(&folder.join(CTRANSLATE2_WEIGHTS_FILE), |file| {
        write_model(file, &variables, &aliases)
    })?;
    system.save_vocabulary(folder)?;
    let [source, target] = [vocabulary.source(), vocabulary.target()].map(token_names);
    files::write(&folder.join("source_vocabulary.json"), json!(source).to_string())?;
    files::write(&folder.join("target_vocabulary.json"), json!(target).to_string())?;
    let start = &target[START as usize];
    let config = json!({
        "add_source_bos": false,
        "add_source_eos": true,
        "bos_token": start,
        "decoder_start_token": start,
        "eos_token": target[END as usize],
        // It must be some token, and our own vocabularies need none.
        "unk_token": if vocabulary.imported().is_some() { "<unk>" } else { start.as_str() },
        "layer_norm_epsilon": 1e-5,
    });
    files::write(&folder.join(CONFIG_FILE), format!("{config:#}\n"))
}

fn token_names(subwords: &Subwords) -> Vec<String> {
    let name = |id| match subwords.name_in_tokenizer(id) {
        name if name.is_empty() => format!("<unused {id}>"),
        name => name,
    };
    (0..subwords.size() as u32).map(name).collect()
}

fn settings(sizes: &TransformerSettings) -> Vec<(String, Variable<'static>)> {
    let activation = match sizes.activation {
        FeedForwardActivation::Relu => 0,
        FeedForwardActivation::GeluTanh => 1,
        FeedForwardActivation::Swish => 2,
        FeedForwardActivation::Gelu => 3,
    };
    let for_stack = |stack| {
        let settings = [
            ("num_heads", Variable::Short(sizes.heads as i16)),
            ("pre_norm", Variable::Byte((sizes.norm == NormPlacement::Pre).into())),
            ("activation", Variable::Byte(activation)),
            ("scale_embeddings", Variable::Byte(1)),
        ];
        settings.map(|(name, value)| (format!("{stack}/{name}"), value))
    };
    ["encoder", "decoder"].into_iter().flat_map(for_stack).collect()
}

/// CTranslate2 wants a stack's table in each of its layers.
fn relative_biases<'a>(
    sizes: &TransformerSettings,
    stack: &str,
    table: &'a [f32],
) -> Vec<(String, Variable<'a>)> {
    let Positions::Relative { buckets, max_distance } = sizes.spec.positions else {
        return Vec::new();
    };
    let layers = if stack == "encoder" { sizes.encoder_layers } else { sizes.decoder_layers };
    let of_layer = |layer| {
        let name = |part| format!("{stack}/layer_{layer}/self_attention/relative_attention_{part}");
        [
            (name("bias"), Variable::Floats(vec![buckets, sizes.heads], table)),
            (name("max_distance"), Variable::Int(max_distance as i32)),
        ]
    };
    (0..layers).flat_map(of_layer).collect()
}

/// CTranslate2's name for one of our parameters.
fn rename(name: &str) -> String {
    let in_norm = |kind| if kind == "gain" { "gamma" } else { "beta" };
    match name.split('.').collect::<Vec<_>>()[..] {
        [stack, layer, sublayer, part, kind] => {
            let (sublayer, last) = match sublayer {
                "source_attention" => ("attention", 2),
                "feed_forward" => ("ffn", 1),
                other => (other, 1),
            };
            let inner = match part {
                "norm" => format!("layer_norm/{}", in_norm(kind)),
                "input" => format!("linear_0/{kind}"),
                "memory" => format!("linear_1/{kind}"),
                _ => format!("linear_{last}/{kind}"),
            };
            format!("{stack}/layer_{layer}/{sublayer}/{inner}")
        }
        [stack, "norm", kind] => format!("{stack}/layer_norm/{}", in_norm(kind)),
        ["source_embedding"] => SOURCE_TABLE.to_owned(),
        ["target_embedding"] => TARGET_TABLE.to_owned(),
        _ => name.replace("output.", "decoder/projection/"),
    }
}

fn write_model(
    file: &mut impl Write,
    variables: &[(String, Variable)],
    aliases: &[[&str; 2]],
) -> io::Result<()> {
    write_count(file, 6)?;
    write_name(file, "TransformerSpec")?;
    write_count(file, 7)?;
    write_count(file, variables.len())?;
    for (name, variable) in variables {
        let (shape, type_id, bytes): (&[usize], u8, &[u8]) = match variable {
            Variable::Floats(shape, values) => (shape, 0, bytemuck::cast_slice(values)),
            Variable::Byte(value) => (&[], 1, bytemuck::bytes_of(value)),
            Variable::Short(value) => (&[], 2, bytemuck::bytes_of(value)),
            Variable::Int(value) => (&[], 3, bytemuck::bytes_of(value)),
        };
        write_name(file, name)?;
        file.write_all(&[shape.len() as u8])?;
        shape.iter().try_for_each(|&size| write_count(file, size))?;
        file.write_all(&[type_id])?;
        write_count(file, bytes.len())?;
        file.write_all(bytes)?;
    }
    write_count(file, aliases.len())?;
    aliases.iter().flatten().try_for_each(|name| write_name(file, name))
}

fn write_count(file: &mut impl Write, count: usize) -> io::Result<()> {
    file.write_all(&u32::try_from(count).map_err(io::Error::other)?.to_le_bytes())
}

fn write_name(file: &mut impl Write, name: &str) -> io::Result<()> {
    file.write_all(&(name.len() as u16 + 1).to_le_bytes())?;
    file.write_all(name.as_bytes())?;
    file.write_all(&[0])
}
