//! `vertere score`

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use serde_json::json;

use super::compute::Compute;
use super::translate::Models;
use crate::corpus::{self, Pair, ReadOptions};
use crate::events::{self, Progress, counted};
use crate::neural::system::Scored;
use crate::text::subword::{Subwords, Vocabulary};
use crate::text::tags::{self, Choice};
use crate::{Error, Result, load};

const WINDOW_PAIRS: usize = 2048;
/// Attention costs the square of the length, and a pair cannot be scored in parts.
const MOST_TOKENS: usize = 1 << 14;

#[derive(clap::Args)]
pub struct Args {
    /// The sources and their translations: two line-aligned files, or one that holds both sides
    #[arg(value_name = "FILE", required = true, num_args = 1..=2)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    models: Models,
    /// Print a JSON line for each pair, with the log-probability of each token
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    read: ReadOptions,
    #[command(flatten)]
    compute: Compute,
}

pub fn run(args: Args) -> Result<()> {
    let device = args.compute.start()?;
    let system = load::neural(&args.models.open()?, &device, args.models.precision)?;
    let choice = Choice::new(&system.target_languages, args.models.to.as_deref())?;
    let checked_pairs = || {
        let pairs = corpus::pairs(&args.files, &args.read.row_for_row())?.zip(1..);
        Ok::<_, Error>(pairs.map(|(pair, number)| {
            check_length(with_tag(pair?, choice)?, number, &system.vocabulary)
        }))
    };
    // Files can be read twice, so their faults are found before any long work.
    let total = (args.files.iter().all(|file| file.is_file()))
        .then(|| checked_pairs()?.try_fold(0, |count, pair| pair.map(|_| count + 1)))
        .transpose()?;
    let progress = Progress::new("scoring", total);
    let (mut pairs, mut stdout) = (checked_pairs()?, BufWriter::new(io::stdout()));
    let (mut tokens, mut log_prob) = (0, 0.0);
    loop {
        let window: Vec<Pair> = pairs.by_ref().take(WINDOW_PAIRS).collect::<Result<_>>()?;
        if window.is_empty() {
            break;
        }
        for scored in system.score(&window, args.models.batch_tokens)? {
            (tokens, log_prob) = (tokens + scored.tokens.len(), log_prob + scored.log_prob());
            let line = if args.json {
                json_line(&scored, &system.vocabulary)
            } else {
                format!("{:.6}", scored.log_prob())
            };
            writeln!(stdout, "{line}").map_err(Error::stdout)?;
        }
        stdout.flush().map_err(Error::stdout)?;
        progress.advance(window.len() as u64, "pairs");
    }
    if tokens > 0 {
        let perplexity = (-log_prob / tokens as f64).exp();
        events::note(format_args!("perplexity {perplexity:.3} over {}", counted(tokens, "token")));
    }
    Ok(())
}

fn with_tag(pair: Pair, choice: Choice) -> Result<Pair> {
    let (Some(language), text) = choice.read(&pair.source)? else { return Ok(pair) };
    Ok(Pair { source: tags::tagged(language, text), ..pair })
}

fn check_length(pair: Pair, number: usize, vocabulary: &Vocabulary) -> Result<Pair> {
    let is_long = |text: &str, subwords: &Subwords| {
        text.len() >= MOST_TOKENS && subwords.encode(text).len() > MOST_TOKENS
    };
    if is_long(&pair.source, vocabulary.source()) || is_long(&pair.target, vocabulary.target()) {
        return Err(Error::new(format!("pair {number} is longer than {MOST_TOKENS} tokens"))
            .remedy("give one sentence a line"));
    }
    Ok(pair)
}

fn json_line(scored: &Scored, vocabulary: &Vocabulary) -> String {
    let pieces =
        |ids: &[u32], side: &Subwords| ids.iter().map(|&id| side.piece(id)).collect::<Vec<_>>();
    let line = json!({
        "log_prob": scored.log_prob(),
        "tokens": pieces(&scored.tokens, vocabulary.target()),
        "token_log_probs": scored.log_probs,
        "source_tokens": pieces(&scored.source_tokens, vocabulary.source()),
    });
    line.to_string()
}
