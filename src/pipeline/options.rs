//! How to translate. A phrase-based system reads only the first five.

#[derive(Debug, Clone, serde::Serialize)]
pub struct Options {
    /// `None` takes the system's own default.
    pub beam: Option<usize>,
    pub n_best: usize,
    /// Whether to fill in [`super::Hypothesis::alignment`].
    pub alignment: bool,
    /// Whether to fill in [`super::Hypothesis::features`], in place of the details.
    #[serde(skip)]
    pub features: bool,
    /// Whether a line may hold several sentences. Tokenised text never does.
    pub split_sentences: bool,
    /// Source tokens in a batch; `None` takes the system's own default.
    pub batch_tokens: Option<usize>,
    /// Hypotheses rank by their log-probability over their length to this power. Not negative.
    pub length_penalty: f64,
    /// The weight of the penalty for source tokens that got little attention. Not negative.
    pub coverage_penalty: f64,
    /// Output tokens allowed for each source token.
    pub max_length_ratio: f64,
    /// The fewest output tokens. It outranks both limits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min_length: Option<usize>,
    /// The most output tokens, whatever the ratio allows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_length: Option<usize>,
    /// How often a run of tokens may stand in a row; 0 for no limit. `None` is the system's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_repeats: Option<usize>,
    /// Ids that search never gives. A system fills them in for its own search.
    #[serde(skip)]
    pub banned_tokens: Vec<u32>,
    /// No run of this many tokens may occur twice.
    pub no_repeat_ngram: Option<usize>,
    /// Draw `n_best` translations at random in place of searching.
    pub sampling: Option<Sampling>,
    /// What a multilingual model translates a line into, unless the line starts with a tag.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_language: Option<String>,
}

#[derive(Debug, Clone, Copy, serde::Serialize)]
pub struct Sampling {
    pub seed: u64,
    pub temperature: f64,
    /// Draw among this many of the likeliest tokens; `None` for all.
    pub top_k: Option<usize>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            beam: None,
            n_best: 1,
            alignment: false,
            features: false,
            split_sentences: true,
            batch_tokens: None,
            length_penalty: 1.0,
            coverage_penalty: 0.0,
            max_length_ratio: 3.0,
            min_length: None,
            max_length: None,
            max_repeats: None,
            banned_tokens: Vec::new(),
            no_repeat_ngram: None,
            sampling: None,
            target_language: None,
        }
    }
}
