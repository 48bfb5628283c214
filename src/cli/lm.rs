//! `vertere lm`

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use unicode_normalization::UnicodeNormalization;

use super::compute::Compute;
use crate::corpus::{self, ReadOptions};
use crate::events::{self, counted};
use crate::lm::{LanguageModel, MAX_ORDER, Smoothing};
use crate::text::word_ids::WordIds;
use crate::{Error, Result};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Estimate a model from tokenised text, and write it as an ARPA file
    Train(Train),
    /// Print the perplexity of tokenised text
    Perplexity {
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        query: Query,
    },
    /// Print the base-10 log probability of each line of tokenised text
    Score(Query),
}

#[derive(clap::Args)]
pub struct Train {
    /// The ARPA file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The length of the longest n-grams
    #[arg(long, value_name = "N", default_value_t = 5)]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=MAX_ORDER as i64))]
    order: u8,
    /// How unseen n-grams get their share
    #[arg(long, value_enum, default_value_t)]
    smoothing: Smoothing,
    #[command(flatten)]
    text: Text,
}

#[derive(clap::Args)]
pub struct Query {
    /// An ARPA file
    #[arg(long, value_name = "FILE")]
    model: PathBuf,
    #[command(flatten)]
    text: Text,
}

#[derive(clap::Args)]
struct Text {
    /// Files with a sentence on each line, and spaces between the words
    #[arg(required = true, value_name = "TEXT")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    read: ReadOptions,
    #[command(flatten)]
    compute: Compute,
}

#[derive(serde::Serialize)]
struct Perplexity {
    perplexity: f64,
    perplexity_without_unknown: f64,
    /// Words and ends of sentences.
    tokens: usize,
    unknown: usize,
}

pub fn run(command: Command) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    let written = match command {
        Command::Train(train) => return train.run(),
        Command::Perplexity { json, query } => {
            let (model, sentences) = query.open()?;
            query.text.require_words(&sentences)?;
            let found = Perplexity::of(&model, &sentences);
            if json {
                writeln!(out, "{}", serde_json::to_string(&found).map_err(Error::new)?)
            } else {
                writeln!(
                    out,
                    "perplexity {:.2} on {}; {:.2} without the {}",
                    found.perplexity,
                    counted(found.tokens, "token"),
                    found.perplexity_without_unknown,
                    counted(found.unknown, "unknown word")
                )
            }
        }
        Command::Score(query) => {
            let (model, sentences) = query.open()?;
            sentences.iter().try_for_each(|sentence| {
                writeln!(out, "{:.6}", model.sentence_scores(sentence).map(f64::from).sum::<f64>())
            })
        }
    };
    written.and_then(|()| out.flush()).map_err(Error::stdout)
}

impl Text {
    fn read(&self, mut ids_of: impl FnMut(&str) -> Vec<u32>) -> Result<Vec<Vec<u32>>> {
        let mut sentences = Vec::new();
        for file in &self.files {
            for line in corpus::sentences(file, &self.read)? {
                sentences.push(ids_of(&line?));
            }
        }
        Ok(sentences)
    }

    fn require_words(&self, sentences: &[Vec<u32>]) -> Result<()> {
        if sentences.iter().any(|sentence| !sentence.is_empty()) {
            return Ok(());
        }
        let names: Vec<_> = self.files.iter().map(|file| file.display().to_string()).collect();
        Err(Error::new(format!("there are no words in {}", names.join(", ")))
            .remedy("name a text file with a sentence on each line"))
    }
}

impl Command {
    pub fn compute(&self) -> &Compute {
        match self {
            Self::Train(train) => &train.text.compute,
            Self::Perplexity { query, .. } | Self::Score(query) => &query.text.compute,
        }
    }
}

impl Train {
    fn run(self) -> Result<()> {
        self.text.compute.open_device()?;
        crate::files::check_plain_output(&self.text.files, &self.out)?;
        let mut ids = WordIds::default();
        let sentences = self.text.read(|line| ids.intern_line(&line.nfc().collect::<String>()))?;
        self.text.require_words(&sentences)?;
        let model = LanguageModel::train(&sentences, self.order.into(), self.smoothing)?;
        model.write_arpa(&self.out, ids.words())?;
        let (path, lines) = (self.out.display(), counted(sentences.len(), "line"));
        events::note(format_args!("wrote {path}: a {}-gram model of {lines}", self.order));
        Ok(())
    }
}

impl Query {
    fn open(&self) -> Result<(LanguageModel, Vec<Vec<u32>>)> {
        self.text.compute.open_device()?;
        let mut ids = WordIds::default();
        let model = LanguageModel::read_arpa(&self.model, |word| ids.intern(word))?;
        // Our own models are in NFC, and those of other tools may not be.
        let id_of = |word: &str| {
            ids.get(word).or_else(|| ids.get(&word.nfc().collect::<String>())).unwrap_or(u32::MAX)
        };
        Ok((model, self.text.read(|line| line.split_ascii_whitespace().map(id_of).collect())?))
    }
}

impl Perplexity {
    fn of(model: &LanguageModel, sentences: &[Vec<u32>]) -> Self {
        let (mut tokens, mut unknown, mut total, mut unknown_total) = (0, 0, 0.0, 0.0);
        for sentence in sentences {
            for (position, score) in model.sentence_scores(sentence).map(f64::from).enumerate() {
                tokens += 1;
                total += score;
                if sentence.get(position).is_some_and(|&word| !model.knows(word)) {
                    unknown += 1;
                    unknown_total += score;
                }
            }
        }
        let perplexity = |total: f64, tokens: usize| 10f64.powf(-total / tokens as f64);
        Self {
            perplexity: perplexity(total, tokens),
            perplexity_without_unknown: perplexity(total - unknown_total, tokens - unknown),
            tokens,
            unknown,
        }
    }
}
